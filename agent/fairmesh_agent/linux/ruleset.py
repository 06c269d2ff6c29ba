"""Keeps our nftables table, and does without what the kernel lacks."""

from collections.abc import Callable, Iterator
from contextlib import suppress

from pyroute2.netlink import NETLINK_NETFILTER

from fairmesh_agent.linux.netlink import Message
from fairmesh_agent.linux.nft.table import NOTIFICATION_GROUP, Content, Table
from fairmesh_agent.linux.watch import KernelWatch


class Ruleset:
    """`describe` gives the table's content, with or without the parts that track connections."""

    def __init__(
        self, describe: Callable[[bool], Content], on_foreign_change: Callable[[], None], now: float
    ) -> None:
        self._describe = describe
        self.is_present = self.tracks_connections = True
        self.refusal: str | None = None
        self.counted_bytes: dict[str, int] = {}
        self._counts_are_ours = True
        """Not so after a saved ruleset has been loaded, with its old counts."""
        self._sampled_at = now
        self._table: Table | None = None
        self._watch: KernelWatch | None = None
        try:
            self._table = Table()
            groups = [NOTIFICATION_GROUP]
            self._watch = KernelWatch(
                NETLINK_NETFILTER, groups, self._table.port, self._note, on_foreign_change
            )
            self.counted_bytes = self._table.read_counted_bytes()
        except OSError as error:
            self.is_present, self.tracks_connections, self.refusal = False, False, error.strerror

    def close(self, keep: bool) -> None:
        if self._watch:
            self._watch.close()
        if self._table:
            if not keep:
                self._table.remove()
            self._table.close()

    def comments(self) -> list[tuple[str, str]]:
        with suppress(OSError):
            return self._table.read_comments() if self._table else []
        return []

    def offloading_tables(self) -> list[str]:
        with suppress(OSError):
            return self._table.read_offloading_tables() if self._table else []
        return []

    def update(self, retry: bool = False) -> None:
        """With `retry`, also what the kernel has refused before."""
        if self._table is None or not (self.is_present or retry):
            return
        for tracking in (True, False) if self.tracks_connections or retry else (False,):
            try:
                self._table.hold(self._describe(tracking))
            except OSError as error:
                self.refusal = error.strerror
            else:
                self.is_present, self.tracks_connections = True, tracking
                return
        self.is_present = self.tracks_connections = False
        self._table.remove()

    def sample(self, now: float) -> dict[str, float] | None:
        """Each counter's rate since the last sample, in Mbit/s. None if they cannot be read."""
        if self._table is None or not self.is_present:
            return None
        try:
            before, self.counted_bytes = self.counted_bytes, self._table.read_counted_bytes()
        except OSError:
            return None
        factor, self._sampled_at = 8e-6 / max(now - self._sampled_at, 1e-3), now
        is_sound, self._counts_are_ours = self._counts_are_ours, True
        return dict(self._rates(before, factor)) if is_sound else {}

    def _rates(self, before: dict[str, int], factor: float) -> Iterator[tuple[str, float]]:
        for name, count in self.counted_bytes.items():
            if (gain := count - before.get(name, 0)) > 0:
                yield name, gain * factor

    def _note(self, notification: Message | None) -> bool:
        if self._table and (notification is None or Table.is_named_in(notification)):
            self._table.distrust()
            self._counts_are_ours = False
            return True
        return notification is None or Table.changes_rules(notification)
