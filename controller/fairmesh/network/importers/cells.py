"""Headings, numbers and yes or no, as people and spreadsheets in any locale write them."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Literal, NamedTuple

from fairmesh.errors import InputError

DecimalMark = Literal[".", ","]

_SYNONYMS = {
    "id": ("node", "router", "site", "node_id", "router_id", "site_id"),
    "label": ("name", "hostname", "title"),
    "lat": ("latitude",),
    "lng": ("lon", "long", "longitude"),
    "gateway": ("is_gateway", "gw"),
    "source": ("from", "src", "source_id", "node_a"),
    "target": ("to", "dst", "destination", "target_id", "node_b"),
    "cost": ("etx", "weight"),
    "capacity": ("bandwidth", "rate", "speed", "throughput"),
}
_MEANING = {synonym: name for name, synonyms in _SYNONYMS.items() for synonym in synonyms}
_UNITS = {
    "mbps": {
        f"{prefix}{unit}": scale
        for prefix, scale in (("k", 1e-3), ("m", 1.0), ("g", 1e3))
        for unit in ("bps", "bit", "bit_s", "bits")
    },
    "m": {"m": 1.0, "km": 1e3},
    "mw": {"mw": 1.0},
}
_YES = {"yes", "y", "true", "t", "1", "1.0", "x", "on", "✓", "ja", "wahr", "oui", "vrai", "si", "sí", "sì"}
_NO = {"no", "n", "false", "f", "0", "0.0", "off", "nein", "falsch", "non", "faux", "falso"}

_SPACING = re.compile(r"(?<=\d)[\s'’](?=\d{3}(\D|$))")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBERS: dict[DecimalMark, re.Pattern[str]] = {
    ".": re.compile(r"[+-]?(\d+|[1-9]\d{0,2}(,\d{3})+|(?=\.\d))(\.\d*)?([eE][+-]?\d+)?"),
    ",": re.compile(r"[+-]?(\d+|[1-9]\d{0,2}(\.\d{3})+|(?=,\d))(,\d*)?([eE][+-]?\d+)?"),
}


class Column(NamedTuple):
    field: str
    scale: float = 1.0
    unit_assumed: bool = False


def column_named(heading: str, fields: Iterable[str]) -> Column | None:
    """The field that a heading such as "Capacity (kbit/s)" stands for."""
    name = _plain(heading)
    for field in fields:
        stem, _, unit = field.rpartition("_")
        if unit not in _UNITS:
            if _MEANING.get(name, name) == field:
                return Column(field)
            if field == "loss" and name == "loss_percent":
                return Column(field, 0.01)
            continue
        for spelling in (stem, *_SYNONYMS.get(stem, ())):
            if name == spelling:
                return Column(field, unit_assumed=unit == "mbps")
            if name.startswith(f"{spelling}_") and (scale := _UNITS[unit].get(name[len(spelling) + 1 :])):
                return Column(field, scale)
    return None


def probably_meant(heading: str, fields: Iterable[str]) -> str | None:
    """The field that an unknown heading would be, but for a typo or a unit that is not known."""
    name = _plain(heading)
    spellings = {spelling: field for field in fields for spelling in (field, field.removesuffix("_mbps"))}
    for stem in ("capacity", "demand", "uplink"):
        if stem in spellings and re.fullmatch(f"{stem}_[kmg]?b.*", name):
            return spellings[stem]
    nearest = get_close_matches(name, spellings, n=1, cutoff=0.82)
    return spellings[nearest[0]] if nearest else None


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]+", "_", heading.casefold().replace("%", " percent")).strip("_")


def parse_yes_no(cell: str) -> bool:
    if cell.casefold() not in _YES | _NO:
        raise InputError(f"expected yes or no, not {cell!r:.60}")
    return cell.casefold() in _YES


def decimal_marks_in(cells: Iterable[str], *, below_thousand: bool) -> set[DecimalMark]:
    """The marks that some cell can only be read with."""
    marks: set[DecimalMark] = set()
    for cell in map(_bare, cells):
        readable = [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(cell)]
        if len(readable) == 1:
            marks.add(readable[0])
        elif below_thousand and _AMBIGUOUS.fullmatch(cell):
            marks.add("," if "," in cell else ".")
    return marks


def parse_number(cell: str, decimal_mark: DecimalMark | None) -> float:
    """`decimal_mark` decides only what could be read both ways, such as 1,234."""
    text = _bare(cell)
    readable = [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(text)]
    if not readable:
        raise InputError(f"expected a number, not {cell!r:.60}")
    if decimal_mark is None and _AMBIGUOUS.fullmatch(text):
        whole, fraction = re.split("[.,]", text)
        raise InputError(
            f"{cell!r} could be {whole}{fraction} or a little over {whole}: "
            "say which with --decimal point or --decimal comma"
        )
    mark = decimal_mark if decimal_mark in readable else readable[0]
    number = float(text.replace(",", "") if mark == "." else text.replace(".", "").replace(",", "."))
    return number / 100 if cell.endswith("%") else number


def _bare(cell: str) -> str:
    return _SPACING.sub("", cell.replace("−", "-").removesuffix("%").strip())
