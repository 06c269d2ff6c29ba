"""The words in which files tell a link's medium and whether something is in service."""

import re
from typing import Literal

from fairmesh.network.importers.survey import Medium, loosely

State = Literal["working", "planned", "down"]

_STATES: dict[str, State] = {
    **dict.fromkeys(
        ("planned", "proposed", "potential", "candidate", "reserved", "building", "future", "interested"),
        "planned",
    ),
    **dict.fromkeys(("down", "offline", "inactive", "dead", "disabled", "broken", "unavailable"), "down"),
    **dict.fromkeys(("removed", "decommissioned", "abandoned", "retired", "dropped", "outofservice"), "down"),
}
_TUNNEL_KIND = re.compile(r"vpn|tunnel|wireguard|fastd|l2tp|^(tun|wg|gre)$")
_RADIO_KIND = re.compile(r"wi-?fi|wireless|wlan|radio|802\.11|ghz|^rf$")
_WIRED_KIND = re.compile(r"other|ether|cable|wired|fib(er|re)|copper|^(lan|dtd|xlink)$")
_TUNNEL_INTERFACE = re.compile(r"vpn|digger|^(tun|tap|wg|gre|l2tp)", re.IGNORECASE)
_WIRED_INTERFACE = re.compile(r"eth|br-|lan|wan|en[ops]|switch", re.IGNORECASE)
_RADIO_INTERFACE = re.compile(r"wl|ath|phy\d|radio|adhoc|ibss", re.IGNORECASE)


def state_of(status: object) -> State:
    """A status that is not known counts as working."""
    return _STATES.get(re.sub(r"\W", "", str(status)[:50].casefold()), "working")


def medium_of_kind(kind: object) -> Medium | None:
    """From a link's type, such as wifi, fastd or fibre."""
    text = loosely(str(kind)[:50])
    if _TUNNEL_KIND.search(text):
        return "tunnel"
    return "radio" if _RADIO_KIND.search(text) else "other" if _WIRED_KIND.search(text) else None


def medium_of_interface(name: str) -> Medium | None:
    if _TUNNEL_INTERFACE.search(name):
        return "tunnel"
    return "radio" if _RADIO_INTERFACE.match(name) else "other" if _WIRED_INTERFACE.match(name) else None
