"""The handshake, as the router that asks sees it: its states, its events, and every transition.

REQUEST climbs to the gateway, ACK or NACK descends, and only then does a default route change.

No loop can form, whatever is lost, delayed or repeated. A router refuses its own request, and lets none pass
unless it is ATTACHED; an answer counts only while its request is pending. Suppose that default routes formed
a cycle, and take the router on it whose request started last. Every other router on the cycle that relayed
this request had finished its own move by then, so it relayed along the cycle, back to the router that asked,
which refused.

For the same reason a DETACHED router may keep its old default route for a while. No request gets through it,
and the route carries the traffic if the trouble turns out to be a restart.
"""

from enum import Enum, auto


class State(Enum):
    DETACHED = auto()
    """No way out, and nobody has been asked."""
    JOINING = auto()
    """No way out, and a request is pending."""
    CONFIRMING = auto()
    """A new place is granted. The default route waits for the routes back, and for the subtree."""
    ATTACHED = auto()
    """To a parent or, at a gateway, to the uplink."""
    MOVING = auto()
    """Attached, and a request for a better parent is pending."""


class Event(Enum):
    CHOSEN = auto()
    """The offers show a neighbour worth asking."""
    ACK = auto()
    NACK = auto()
    TIMEOUT = auto()
    READY = auto()
    """Nothing is left to confirm."""
    PATH_LOST = auto()
    """The parent is gone or has retracted its offer, or the uplink has failed."""
    PATH_BACK = auto()
    """The parent has found a way out again."""
    UPLINK_UP = auto()


class Action(Enum):
    ASK_TO_JOIN = auto()
    ASK_TO_MOVE = auto()
    ASK_TO_CONFIRM = auto()
    TAKE_PARENT = auto()
    KEEP_PARENT = auto()
    TAKE_UPLINK = auto()
    NOTE_CONFIRMED = auto()
    SWITCH_ROUTE = auto()
    RETRY_JOIN = auto()
    ASK_AROUND = auto()
    STAY = auto()
    DETACH = auto()


TRANSITIONS: dict[tuple[State, Event], tuple[State, Action]] = {
    (State.DETACHED,   Event.CHOSEN):    (State.JOINING,    Action.ASK_TO_JOIN),
    (State.DETACHED,   Event.PATH_BACK): (State.CONFIRMING, Action.KEEP_PARENT),
    (State.DETACHED,   Event.UPLINK_UP): (State.CONFIRMING, Action.TAKE_UPLINK),

    (State.JOINING,    Event.ACK):       (State.CONFIRMING, Action.TAKE_PARENT),
    (State.JOINING,    Event.NACK):      (State.DETACHED,   Action.RETRY_JOIN),
    (State.JOINING,    Event.TIMEOUT):   (State.JOINING,    Action.ASK_AROUND),
    (State.JOINING,    Event.CHOSEN):    (State.JOINING,    Action.ASK_TO_JOIN),
    (State.JOINING,    Event.PATH_BACK): (State.CONFIRMING, Action.KEEP_PARENT),
    (State.JOINING,    Event.UPLINK_UP): (State.CONFIRMING, Action.TAKE_UPLINK),

    (State.CONFIRMING, Event.ACK):       (State.CONFIRMING, Action.NOTE_CONFIRMED),
    (State.CONFIRMING, Event.NACK):      (State.CONFIRMING, Action.ASK_TO_CONFIRM),
    (State.CONFIRMING, Event.TIMEOUT):   (State.CONFIRMING, Action.ASK_TO_CONFIRM),
    (State.CONFIRMING, Event.READY):     (State.ATTACHED,   Action.SWITCH_ROUTE),
    (State.CONFIRMING, Event.PATH_LOST): (State.DETACHED,   Action.DETACH),
    (State.CONFIRMING, Event.UPLINK_UP): (State.CONFIRMING, Action.TAKE_UPLINK),

    (State.ATTACHED,   Event.CHOSEN):    (State.MOVING,     Action.ASK_TO_MOVE),
    (State.ATTACHED,   Event.PATH_LOST): (State.DETACHED,   Action.DETACH),
    (State.ATTACHED,   Event.UPLINK_UP): (State.CONFIRMING, Action.TAKE_UPLINK),

    (State.MOVING,     Event.ACK):       (State.CONFIRMING, Action.TAKE_PARENT),
    (State.MOVING,     Event.NACK):      (State.ATTACHED,   Action.STAY),
    (State.MOVING,     Event.TIMEOUT):   (State.ATTACHED,   Action.STAY),
    (State.MOVING,     Event.PATH_LOST): (State.DETACHED,   Action.DETACH),
    (State.MOVING,     Event.UPLINK_UP): (State.CONFIRMING, Action.TAKE_UPLINK),
}  # fmt: skip
"""An event that is not listed for a state changes nothing."""
