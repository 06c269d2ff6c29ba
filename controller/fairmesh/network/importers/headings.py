"""What a column's heading or an attribute's name stands for, as people and tools spell them."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from difflib import SequenceMatcher
from functools import cache, lru_cache
from itertools import product
from typing import Literal, NamedTuple

from fairmesh.network.model import LinkProperties, NodeProperties

Kind = Literal["nodes", "links"]

UNITS = {
    "mbps": {
        f"{prefix}{unit}": scale
        for prefix, scale in (("m", 1.0), ("k", 1e-3), ("g", 1e3))
        for unit in ("bps", "bit", "bits")
    },
    "m": {"m": 1.0, "meters": 1.0, "metres": 1.0, "km": 1e3, "ft": 0.3048, "feet": 0.3048},
    "mw": {"mw": 1.0},
    "dbi": {"dbi": 1.0, "db": 1.0},
}

_NOUNS: tuple[str, ...] = (
    "node",
    "router",
    "site",
    "device",
    "station",
    "tower",
    "ap",
    "host",
    "location",
    "place",
)
_NOUNS += ("building", "house", "roof", "knoten", "standort", "nodo")
_SIDES = {
    "source": ("source", "from", "src", "von", "origin", "a", "1", "tx", "start", "local", "near"),
    "target": (
        "target",
        "to",
        "dst",
        "dest",
        "destination",
        "nach",
        "b",
        "z",
        "2",
        "rx",
        "end",
        "remote",
        "far",
    ),
}
# Without a noun, the others could be a router's name, a date or a rate.
_SIDES_ALONE = {"source", "from", "src", "von", "target", "to", "dst", "dest", "destination", "nach"}
# Words that are a link's ends only where they come together.
_NEAR_NOUNS = ("node", "router", "site", "host", "station")
_END_PAIRS = (
    *product(_NEAR_NOUNS, ("neighbour", "neighbor", "peer", "linkedto", "connectedto", "connectsto")),
    *(("a", "b"), ("a", "z"), ("u", "v"), ("tx", "rx"), ("start", "end")),
    *(("local", "remote"), ("near", "far"), ("parent", "child")),
)
_DEGREES = {
    "lat": ("lat", "latitude", "latitud", "latitudine", "breite", "breitengrad"),
    "lng": ("lng", "lon", "long", "longitude", "longitud", "longitudine", "lange", "langengrad"),
}
_SYNONYMS = {
    "gateway": ("is_gateway", "gw", "is_gw", "internet_gateway", "has_uplink", "pop", "pop_node"),
    "cost": ("weight", "metric"),
    "capacity": ("bandwidth", "rate", "speed", "throughput", "data_rate", "max_capacity", "max_throughput"),
    "uplink": ("uplink_capacity", "uplink_speed", "uplink_bandwidth", "uplink_rate"),
    "mast": ("mast_height", "antenna_height", "pole_height", "tower_height", "height_agl", "height"),
    "antenna_gain": ("gain",),
    "x": ("easting", "pos_x", "point_x", "x_coord", "x_coordinate", "coord_x"),
    "y": ("northing", "pos_y", "point_y", "y_coord", "y_coordinate", "coord_y"),
    "loss": ("packet_loss",),
}
# What says something of a node or link, but is no field of the network file.
_STATE = {"status": ("status", "state"), "active": ("active", "online", "is_online", "is_alive", "enabled")}
_OTHERS: dict[Kind, dict[str, tuple[str, ...]]] = {
    "nodes": {
        "lat_lng": (
            "lat_lng",
            "lat_lon",
            "lat_long",
            "latitude_longitude",
            "coordinates",
            "gps",
            "position",
            "location",
        ),
        "lng_lat": ("lng_lat", "lon_lat", "long_lat", "wkt"),
        "role": ("role", "type", "site_type", "node_type", "kind"),
    },
    "links": {
        "medium": ("medium", "type", "kind"),
        "etx": ("etx",),
        "forward": ("source_tq", "tq", "lq", "quality"),
        "back": ("target_tq", "nlq", "neighbor_link_quality"),
    },
}
# Such a heading often means something else: "Uplink" may hold "fibre", and "Height" the ground's.
_DOUBTFUL = {"uplink", "relay", "access", "local", "backbone", "height", "gain", "metric", "weight"}
_DOUBTFUL_FIELDS = {"lat_lng", "lng_lat", "active", "forward", "back"}
_NO_TYPOS = {"altitude", "altitud", "altitudine"}


class Column(NamedTuple):
    field: str
    rank: int = 0
    """Of two columns for one field, that of the lower rank is read."""
    scale: float = 1.0
    """Of degrees, -1 says that they are south or west."""
    unit_assumed: bool = False
    doubtful: bool = False
    """It is read only if its cells bear the heading out."""


@lru_cache(maxsize=4096)
def column_named(heading: str, kind: Kind) -> Column | None:
    """The field that a heading such as "Capacity (kbit/s)" or "siteName" stands for."""
    is_single_value = not heading.endswith(("[]", "{}"))
    return _spellings(kind).get("".join(words_of(heading))) if is_single_value else None


def columns_among(headings: Iterable[str], kind: Kind) -> dict[str, Column]:
    """`column_named` for each, and the ends of a link where only the whole header tells them."""
    headings = list(headings)
    columns = {heading: column for heading in headings if (column := column_named(heading, kind))}
    fields = {column.field for column in columns.values()}
    if kind == "nodes" or fields & {"source", "target"}:
        return columns
    if any((column := column_named(each, "nodes")) and column.field in ("lat", "x_m") for each in headings):
        return columns
    by_word = {"".join(words_of(heading)): heading for heading in headings}
    for near, far in _END_PAIRS:
        # Alone, "a,b" is more likely the first link of a list without a header.
        if near in by_word and far in by_word and (len(near) > 1 or fields):
            return columns | {by_word[near]: Column("source"), by_word[far]: Column("target")}
    return columns


def probably_meant(heading: str, kind: Kind) -> str | None:
    """The field that an unknown heading would be, but for a typo or a unit that is not known."""
    words = words_of(heading)
    if len(words) > 1 and re.fullmatch("[kmgt]?b(its?|ytes?)?p?s?", "".join(words[1:])):
        column = column_named(words[0], kind)
        if column and column.field.endswith("_mbps"):
            return column.field
    for field in _model_fields(kind):
        for spelling in (field, field.removesuffix("_mbps")):
            if _is_typo(words, spelling.split("_")):
                return field
    degrees = {"lat": "latitude", "lng": "longitude"} if kind == "nodes" else {}
    return next((field for field, name in degrees.items() if _is_typo(words, [name])), None)


def words_of(text: str) -> list[str]:
    """In lower case, and without accents or punctuation."""
    # Only its case tells Mb/s from MB/s.
    text = re.sub(r"(?<=[kKmMgG]b)/s\b", "ps", text[:200])
    letters = unicodedata.normalize("NFD", text.casefold().replace("%", " percent"))
    return re.findall(r"[^\W_]+", "".join(char for char in letters if not unicodedata.combining(char)))


def _is_typo(words: list[str], meant: list[str]) -> bool:
    """One word is nearly right. A further word or a number, as in gateway_ip, makes it another column."""
    differing = [(word, right) for word, right in zip(words, meant, strict=False) if word != right]
    if len(words) != len(meant) or len(differing) != 1:
        return False
    word, right = differing[0]
    if word in _NO_TYPOS or word.startswith(right) or (len(words) == 1 and len(right) < 6):
        return False
    return SequenceMatcher(None, word, right).ratio() >= (0.75 if right in UNITS else 0.8)


def _model_fields(kind: Kind) -> list[str]:
    if kind == "links":
        return ["cost", *LinkProperties.model_fields]
    return [name for name in NodeProperties.model_fields if name != "location"]


@cache
def _spellings(kind: Kind) -> dict[str, Column]:
    spellings: dict[str, Column] = {}
    listed = [*_of_fields(kind), *(_of_nodes() if kind == "nodes" else _of_link_ends())]
    for field, names in (_STATE | _OTHERS[kind]).items():
        for rank, name in enumerate(names):
            column = Column(field, rank, doubtful=field in _DOUBTFUL_FIELDS)
            listed += [(name, column), (f"{name}percent", column._replace(scale=0.01))]
    for prefix in ("", "link") if kind == "links" else ("", "site", "node"):
        for spelling, column in listed:
            spellings.setdefault(prefix + spelling.replace("_", ""), column)
    return spellings


def _of_fields(kind: Kind) -> Iterator[tuple[str, Column]]:
    for field in _model_fields(kind):
        stem, _, unit = field.rpartition("_")
        if unit not in UNITS:
            for name in (field, *_SYNONYMS.get(field, ())):
                yield name, Column(field, int(name != field), doubtful=name in _DOUBTFUL or "pop" in name)
            continue
        for name in (stem, *_SYNONYMS.get(stem, ())):
            rank, doubtful = int(name != stem), name in _DOUBTFUL
            for written, scale in UNITS[unit].items():
                yield name + written, Column(field, rank, scale, doubtful=name == "height")
            if unit != "mw":  # a bare power is as likely to be in dBm
                yield name, Column(field, 2 + rank, unit_assumed=True, doubtful=doubtful)
    if kind == "links":
        yield from ((unit, Column("capacity_mbps", 1, scale)) for unit, scale in UNITS["mbps"].items())
        yield "loss_percent", Column("loss", scale=0.01)
        yield "packet_loss_percent", Column("loss", 1, 0.01)
        yield "speed_raw", Column("capacity_mbps", 1, 1e-6)  # the Internet Topology Zoo's, in bit/s


def _of_nodes() -> Iterator[tuple[str, Column]]:
    yield from _ranked("id", ["id", *(f"{noun}id" for noun in _NOUNS), *_NOUNS[:3]])
    names = (
        "name",
        "hostname",
        "title",
        *(f"{noun}name" for noun in _NOUNS),
        "nom",
        "nome",
        "nombre",
        "naam",
    )
    yield from _ranked("label", ["label", *names, *(noun for noun in _NOUNS[3:] if noun != "location")])
    for field, spellings in _DEGREES.items():
        units = (
            "",
            "deg",
            "degrees",
            "dd",
            "decimal",
            "decimaldegrees",
            "wgs84",
            "n" if field == "lat" else "e",
        )
        prefixes = ("", "gps", "geo", "location", "position", "router")
        yield from _ranked(field, map("".join, product(prefixes, spellings, units)))
        for spelling, hemisphere in product(spellings, ("s", "south") if field == "lat" else ("w", "west")):
            yield spelling + hemisphere, Column(field, scale=-1.0)


def _of_link_ends() -> Iterator[tuple[str, Column]]:
    nouns = (*_NOUNS, "end", "side", "point", "endpoint", "name")
    for field, sides in _SIDES.items():
        phrases = [side for side in sides if side in _SIDES_ALONE]
        phrases += [both for side, noun in product(sides, nouns) for both in (side + noun, noun + side)]
        yield from _ranked(field, (phrase + last for last in ("", "id", "name") for phrase in phrases))


def _ranked(field: str, spellings: Iterable[str]) -> Iterator[tuple[str, Column]]:
    return ((spelling, Column(field, rank)) for rank, spelling in enumerate(spellings))
