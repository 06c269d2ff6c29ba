"""The queue in front of every link and radio, as tc commands."""

CONTROL_CLASS = "1:1"
DATA_CLASS = "1:2"
BALLAST_CLASS = "1:3"

_FRAME_BYTES = 1514
_QUEUE_S = 0.05
_SHORTEST_QUEUE_FRAMES = 32
_BURST_S = 0.01
_CONTROL_QUEUE_FRAMES = 256
_LONGEST_QUEUE_FRAMES = 10_000


def _rate(rate_mbps: float) -> str:
    # The burst lets a link catch up after the machine was too busy to serve it.
    burst_bytes = max(2 * _FRAME_BYTES, round(rate_mbps * 1e6 / 8 * _BURST_S))
    bits_per_s = round(rate_mbps * 1e6)
    return (
        f"rate {bits_per_s} ceil {bits_per_s} burst {burst_bytes} cburst {burst_bytes} quantum {_FRAME_BYTES}"
    )


def _queue_frames(rate_mbps: float) -> int:
    frames = max(_SHORTEST_QUEUE_FRAMES, round(rate_mbps * 1e6 / 8 * _QUEUE_S / _FRAME_BYTES))
    return min(frames, _LONGEST_QUEUE_FRAMES)


def _data_queue(device: str, rate_mbps: float) -> str:
    """It drops from the head, as CoDel does. At the tail, what an equal link has paced locks all else out."""
    return f"qdisc add dev {device} parent {DATA_CLASS} pfifo_head_drop limit {_queue_frames(rate_mbps)}"


def link_queue(device: str, data_mbps: float, control_mbps: float) -> list[str]:
    """Control traffic never waits behind data, as in Wi-Fi's voice queue.

    It has a rate of its own, because the daemons do not slow down when a lab's rates are scaled.
    """
    return [
        f"qdisc add dev {device} root handle 1: htb default 2",
        f"class add dev {device} parent 1: classid {CONTROL_CLASS} htb {_rate(control_mbps)} prio 0",
        f"class add dev {device} parent 1: classid {DATA_CLASS} htb {_rate(data_mbps)} prio 1",
        f"qdisc add dev {device} parent {CONTROL_CLASS} pfifo limit {_CONTROL_QUEUE_FRAMES}",
        _data_queue(device, data_mbps),
    ]


def airtime_queue(device: str, rate_mbps: float, ballast_per_frame: float) -> list[str]:
    """One rate for data and ballast together. Ballast goes first, since it is airtime already spent.

    There is room for that of a full queue, and no more: an idle radio must not save up what it hears.
    """
    ballast_frames = min(round(_queue_frames(rate_mbps) * (1 + ballast_per_frame)), _LONGEST_QUEUE_FRAMES)
    borrowing = f"rate 8 burst 1 ceil 100gbit cburst 1m quantum {_FRAME_BYTES}"
    return [
        f"qdisc add dev {device} root handle 1: htb default 2",
        f"class add dev {device} parent 1: classid 1:10 htb {_rate(rate_mbps)}",
        f"class add dev {device} parent 1:10 classid {BALLAST_CLASS} htb {borrowing} prio 0",
        f"class add dev {device} parent 1:10 classid {DATA_CLASS} htb {borrowing} prio 1",
        f"qdisc add dev {device} parent {BALLAST_CLASS} pfifo limit {ballast_frames}",
        _data_queue(device, rate_mbps),
    ]
