"""The first release's own protocol code, behind the calls of today's `Router`."""

import sys
from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from fairmesh_agent.protocol.base import effects
from fairmesh_agent.protocol.base.settings import Randomness, Settings, Traffic, Uplink
from fairmesh_agent.protocol.router import Inherited
from fairmesh_lab.lab.releases import FIRST_RELEASE, find_release

_PACKAGE = f"fairmesh_agent_{FIRST_RELEASE}"


class _Importer(MetaPathFinder, Loader):
    """Loads the release's agent from git, under a name that does not clash with today's."""

    def __init__(self) -> None:
        files = find_release(FIRST_RELEASE).files
        self._sources = {
            f"{_PACKAGE}/{path}".removesuffix(".py").replace("/", "."): source
            for path, source in files.items()
            if path.endswith(".py")
        }

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        is_package = f"{name}.__init__" in self._sources
        return ModuleSpec(name, self, is_package=is_package) if is_package or name in self._sources else None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        source = self._sources[name if name in self._sources else f"{name}.__init__"]
        exec(compile(source.replace(b"fairmesh_agent", _PACKAGE.encode()), name, "exec"), vars(module))


@cache
def released_module(name: str) -> Any:
    """One of the release's `protocol` package."""
    if _PACKAGE not in sys.modules:
        sys.meta_path.append(_Importer())
    return import_module(f"{_PACKAGE}.protocol.{name}")


def _translated(old_effects: list[Any]) -> list[effects.Effect]:
    def field(effect: Any, name: str) -> object:
        value = getattr(effect, name)
        return effects.NextHop(*value) if isinstance(value, tuple) else value

    return [
        getattr(effects, type(effect).__name__)(*(field(effect, name) for name in effect.__match_args__))
        for effect in old_effects
    ]


class ReleasedRouter:
    sample_interval_s = 1.0

    def __init__(self, settings: Settings, rng: Randomness, now: float) -> None:
        self.old = released_module("router").Router(settings, rng, now)
        self.context = self.old.context

    @property
    def deadline(self) -> float:
        return float(self.old.deadline)

    @property
    def at_rest(self) -> bool:
        """Its rounds never end beside a router that takes no part in them, so they are not waited for."""
        return self.old.handshake.asking is None

    def resume(self, inherited: Inherited, now: float) -> list[effects.Effect]:
        return _translated(self.old.resume(inherited.default, now))

    def set_uplink(self, uplink: Uplink, now: float, _lines: object) -> list[effects.Effect]:
        return _translated(self.old.set_uplink(uplink == "up", now))

    def observe(self, traffic: Traffic, now: float) -> list[effects.Effect]:
        busy = self.old.parent_hop in traffic.links
        sample = released_module("settings").Traffic(own_down_mbps=traffic.own_mbps, parent_link_busy=busy)
        return _translated(self.old.observe(sample, now))

    def __getattr__(self, call: str) -> Callable[..., list[effects.Effect]]:
        return lambda *arguments: _translated(getattr(self.old, call)(*arguments))
