"""The nftables chains that bind each new connection to a gateway, and mark its packets for it. No I/O.

Only connections of this router and its clients are bound. A relay passes the others on as they are.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from ipaddress import ip_network
from typing import NamedTuple
from urllib.parse import quote, unquote

from fairmesh_agent.linux import marks, tunnel
from fairmesh_agent.linux.fib import EVERYWHERE
from fairmesh_agent.linux.nft import rules as nft
from fairmesh_agent.linux.nft.table import (
    AFTER_NAT,
    BEFORE_TRACKING,
    AddressSet,
    Chain,
    Commented,
    Content,
    Counter,
    Hook,
)
from fairmesh_agent.linux.policy import Exit
from fairmesh_agent.linux.site import PRIVATE_RANGES, Site
from fairmesh_agent.protocol.base.effects import ExitWay, Prefix
from fairmesh_agent.protocol.base.prefixes import ROUTER_ADDRESSES
from fairmesh_agent.protocol.base.settings import ExitChoice

STICKY_S = 120
_NEVER_ROUTED = tuple(map(ip_network, ("127.0.0.0/8", "169.254.0.0/16", "224.0.0.0/3", "::1", "fe00::/7")))
_TCP_HEADERS_BYTES = {4: 40, 6: 60}


class Choice(NamedTuple):
    """Where new connections from some sources go, by slot."""

    source: Prefix
    shares: Mapping[int, int]
    sticky: Sequence[int]


class PinRules(NamedTuple):
    arriving: Sequence[bytes] = ()
    own: Sequence[bytes] = ()
    tunnelled: Sequence[bytes] = ()
    """For the outer packets, which still bear their gateway's mark."""


def exit_counter(slot: int) -> str:
    return f"traffic_{slot}"


def inherited_slots(comments: Iterable[tuple[str, str]]) -> tuple[dict[int, str], set[str]]:
    """The gateway of each slot in a table that an earlier agent left, and those that took new connections."""
    chains = {f"exit_{slot}": slot for slot in marks.SLOTS}
    named = [(chain, unquote(comment)) for chain, comment in comments]
    chosen = {gateway for chain, gateway in named if chain.startswith("choose")}
    return {chains[chain]: gateway for chain, gateway in named if chain in chains}, chosen


def pins_alone(pins: PinRules) -> Content:
    """For a kernel that cannot track connections."""
    if pins == PinRules():
        return {}
    return {
        "arriving": Chain(pins.arriving, Hook.PREROUTING, AFTER_NAT),
        "own": Chain([nft.is_marked(marks.MASK) + nft.accept(), *pins.own], Hook.OUTPUT, AFTER_NAT, "route"),
    }


def entrance(site: Site, pins: PinRules) -> Content:
    """What depends on the host alone."""
    known = nft.has_connection_mark(marks.SLOT_BIT, marks.SLOT_BIT)
    pass_on = nft.set_connection_mark(marks.UNBOUND, marks.MASK) + nft.accept()
    from_mesh = [nft.arrives_on(name) + nft.accept() for name in (*site.mesh_links, tunnel.DEVICE)]
    is_unbound = nft.has_connection_mark(marks.UNBOUND, marks.MASK) + nft.accept()
    is_pinned = known + nft.is_marked(marks.MASK) + nft.accept()
    # Every packet passes here, so the most common cases come first.
    arriving = [
        *([nft.jump("pinned"), is_pinned] if pins.arriving else []),
        is_unbound,
        known + nft.goto("bound"),
        *from_mesh,
        nft.addressed_to(ROUTER_ADDRESSES) + nft.to_udp_port(tunnel.PORT) + nft.drop(),
        *(nft.arrives_on(name) + pass_on for name in site.uplinks),
        nft.goto("bind"),
    ]
    own = [
        nft.is_marked(marks.MASK) + nft.goto("marked"),
        *([nft.jump("pinned_own"), is_pinned] if pins.own else []),
        is_unbound,
        known + nft.goto("bound"),
        nft.goto("bind"),
    ]
    probes = [nft.has_mark(marks.PROBE, marks.MASK) + nft.set_connection_mark(marks.PROBE, marks.MASK)]
    settings = site.config.settings
    near = (*_NEVER_ROUTED, *PRIVATE_RANGES, *settings.accept, *settings.announce, *site.connected_networks())
    redistributed = (prefix for source in site.config.redistribute for prefix in source.prefixes)
    bind = [
        nft.is_reply() + nft.accept(),
        nft.is_marked(marks.MASK) + pass_on,
        *(nft.addressed_to(prefix) + pass_on for prefix in _widest(near)),
        # No other gateway has a route back to any other source.
        *(
            nft.sent_from(p) + nft.goto("choose")
            for p in (*settings.announce, *redistributed, ROUTER_ADDRESSES)
        ),
        nft.jump("keep_here"),
        pass_on,
    ]
    our_tunnel = nft.addressed_to(ip_network(site.router_address)) + nft.sent_from(ROUTER_ADDRESSES)
    admitted = [nft.arrives_on(name) + our_tunnel + nft.accept() for name in site.mesh_links if site.uplinks]
    to_tunnel = [nft.to_udp_port(tunnel.PORT) + nft.goto("admit")] if site.tunnel and site.tunnel.up else []
    prompts = [nft.has_mark(marks.RESET, marks.MASK) + nft.leave_untracked()]
    return {
        "arriving": Chain(arriving, Hook.PREROUTING, AFTER_NAT),
        "own": Chain(own, Hook.OUTPUT, AFTER_NAT, "route"),
        "prompts": Chain(prompts, Hook.OUTPUT, BEFORE_TRACKING),
        "guard": Chain(to_tunnel, Hook.INPUT, AFTER_NAT),
        "marked": Chain([*probes, *pins.tunnelled]),
        "admit": Chain([*admitted, nft.drop()]),
        "pinned": Chain(pins.arriving),
        "pinned_own": Chain(pins.own),
        "bind": Chain(bind),
    }


def exit_chains(exits: Mapping[int, Exit], mode: ExitChoice, own_id: str) -> Content:
    content: dict[str, Chain | Counter | AddressSet] = {}
    for slot, exit_ in exits.items():
        mark, sets = marks.slot_mark(slot), _sticky_sets(slot, mode)
        rules: list[bytes | Commented] = [Commented(nft.count(exit_counter(slot)), quote(exit_.gateway))]
        if exit_.way is ExitWay.TUNNEL:  # in both directions, as the narrowest hop is likely the same
            limits = [nft.limit_segments(v, exit_.mtu - _TCP_HEADERS_BYTES[v]) for v in EVERYWHERE]
            content[f"limit_{slot}"] = Chain(limits)
            rules.append(nft.is_tcp_syn() + nft.jump(f"limit_{slot}"))
        rules.append(nft.is_reply() + nft.accept())
        only_tcp = nft.is_tcp() if exit_.way is ExitWay.HOLD_TCP else b""
        rules.append(only_tcp + nft.set_mark(mark, marks.MASK))
        rules += (
            nft.remember_in(name, s.version, s.with_destination) + nft.accept() for name, s in sets.items()
        )
        rules.append(nft.accept())
        content |= sets
        content[exit_counter(slot)] = Counter()
        content[f"exit_{slot}"] = Chain(rules)
        content[f"bind_{slot}"] = Chain(
            [nft.set_connection_mark(mark, marks.MASK) + nft.goto(f"exit_{slot}")]
        )
    bound = [nft.has_connection_mark(marks.slot_mark(s), marks.MASK) + nft.goto(f"exit_{s}") for s in exits]
    bound += [nft.is_reply() + nft.accept(), nft.has_connection_mark(marks.RESET, marks.MASK) + nft.reset()]
    here = [s for s, exit_ in exits.items() if exit_.gateway == own_id and exit_.way is ExitWay.FOREST]
    return content | {"bound": Chain(bound), "keep_here": Chain([nft.goto(f"bind_{slot}") for slot in here])}


def choice_chains(exits: Mapping[int, Exit], choices: Sequence[Choice], mode: ExitChoice) -> Content:
    chains = {f"choose_{n}": Chain(list(_choose(exits, choice, mode))) for n, choice in enumerate(choices)}
    by_source = [
        nft.sent_from(choice.source) + nft.goto(name) for name, choice in zip(chains, choices, strict=True)
    ]
    return chains | {"choose": Chain(by_source)}


def _choose(exits: Mapping[int, Exit], choice: Choice, mode: ExitChoice) -> Iterator[bytes | Commented]:
    for slot in choice.sticky:
        for name, (version, with_destination, _) in _sticky_sets(slot, mode).items():
            if version == choice.source.version:
                yield nft.is_in(name, version, with_destination) + nft.goto(f"bind_{slot}")
    left = sum(choice.shares.values())
    for slot, share in choice.shares.items():
        chance = nft.by_chance(share, left) if share < left else b""
        yield Commented(nft.is_new() + chance + nft.goto(f"bind_{slot}"), quote(exits[slot].gateway))
        left -= share
    # One that is older than our table has been following the forest.
    yield from (nft.goto(f"bind_{slot}") for slot, exit_ in exits.items() if exit_.way is ExitWay.FOREST)


def _sticky_sets(slot: int, mode: ExitChoice) -> dict[str, AddressSet]:
    if mode == "forest":
        return {}
    pairs = mode == "per-destination"
    return {
        f"{'pairs' if pairs else 'clients'}{v}_{slot}": AddressSet(v, pairs, STICKY_S) for v in EVERYWHERE
    }


def _widest(prefixes: Iterable[Prefix]) -> list[Prefix]:
    kept: list[Prefix] = []
    for prefix in sorted(prefixes, key=lambda prefix: prefix.prefixlen):
        if not any(prefix.network_address in wider for wider in kept):
            kept.append(prefix)
    return kept
