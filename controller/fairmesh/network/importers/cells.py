"""Numbers, positions, and yes or no, as people and spreadsheets in any locale write them."""

import re
from collections.abc import Iterable
from typing import Literal

from fairmesh.errors import InputError
from fairmesh.network.importers.headings import UNITS, words_of

Cell = str | float | int | bool
"""Text, unless the format has types."""
DecimalMark = Literal[".", ","]

_YES = {
    "yes",
    "y",
    "true",
    "t",
    "1",
    "1.0",
    "x",
    "on",
    "✓",
    "✔",
    "ja",
    "wahr",
    "oui",
    "vrai",
    "si",
    "sí",
    "sì",
}
_NO = {"no", "n", "false", "f", "0", "0.0", "off", "nein", "falsch", "non", "faux", "falso"}
_DASHES = {"", "-", "--", "–", "—"}
_UNKNOWN = {"", "na", "nd", "ka", "none", "null", "nil", "unknown", "notavailable", "notknown", "tbd", "tbc"}

_WITH_UNIT = re.compile(r"(.*\d)\s*([a-zA-Z][a-zA-Z/]*)")
_DEGREES = re.compile(
    r"([NSEW]?)\s*([+-]?[\d.]+)\s*(?:[°º]\s*(?:([\d.]+)\s*['′’]\s*(?:([\d.]+)\s*(?:[\"″”]|'')?)?)?)?\s*([NSEW]?)"
)
_PAIR = re.compile(r"(?:POINT\s*Z?\s*)?\(?\s*(\S.*?)\s*\)?", re.IGNORECASE)
_LONGEST_POSITION = 80
_SPACING = re.compile(r"(?<=\d)[\s'’](?=\d{3}(\D|$))")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBERS: dict[DecimalMark, re.Pattern[str]] = {
    ".": re.compile(r"[+-]?(\d+|[1-9]\d{0,2}(,\d{3})+|(?=\.\d))(\.\d*)?([eE][+-]?\d+)?"),
    ",": re.compile(r"[+-]?(\d+|[1-9]\d{0,2}(\.\d{3})+|(?=,\d))(,\d*)?([eE][+-]?\d+)?"),
}


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and cell in _DASHES


def is_unknown(cell: Cell) -> bool:
    """Whether a cell that should hold a value says that there is none, as "n/a" and "?" do."""
    if not isinstance(cell, str) or cell in _YES or cell[-1:].isdigit():
        return False
    return "".join(words_of(cell)) in _UNKNOWN


def as_text(cell: Cell) -> str:
    """A spreadsheet keeps the name 7 as the number 7.0."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def is_yes_no(cell: Cell) -> bool:
    return str(cell).casefold() in _YES or str(cell).casefold() in _NO


def parse_yes_no(cell: Cell) -> bool:
    if not is_yes_no(cell):
        raise InputError(f"expected yes or no, not {cell!r:.60}")
    return str(cell).casefold() in _YES


def parse_quantity(cell: Cell, field: str, scale: float, decimal_mark: DecimalMark | None) -> float:
    """In the field's unit. A unit in the cell, as in "1 Gbps", wins over the heading's `scale`."""
    if isinstance(cell, bool):
        raise InputError(f"expected a number, not {cell}")
    if not isinstance(cell, str):
        try:
            return float(cell) * scale
        except OverflowError as error:
            raise InputError("the number has hundreds of digits") from error
    if cell.endswith("%"):
        if field not in ("loss", "forward", "back"):
            raise InputError(f"expected a number, not the share {cell!r:.60}")
        return parse_number(cell, decimal_mark)
    written = _WITH_UNIT.fullmatch(cell[:_LONGEST_POSITION])
    if written and (own := UNITS.get(field.rpartition("_")[2], {}).get("".join(words_of(written[2])))):
        return parse_number(written[1], decimal_mark) * own
    return parse_number(cell, decimal_mark) * scale


def parse_degrees(cell: Cell, hemispheres: Literal["NS", "EW"]) -> float | None:
    """45.51, "30,25° W" or 45°30'36"N. A cell without a digit gives no position."""
    if not isinstance(cell, str):
        return parse_quantity(cell, "", 1.0, None)
    if not any(map(str.isdigit, cell)):
        return None
    text = cell.upper().replace(",", ".").replace("−", "-")
    if not (parts := _DEGREES.fullmatch(text) if len(text) < _LONGEST_POSITION else None):
        return parse_number(text if "E" in text else cell, ".")
    letter = parts[1] + parts[5]
    if letter and (len(letter) > 1 or letter not in hemispheres):
        raise InputError(f"expected degrees {' or '.join(hemispheres)}, not {cell!r:.60}")
    whole, minutes, seconds = (parse_number(part or "0", ".") for part in parts.groups()[1:4])
    size = abs(whole) + minutes / 60 + seconds / 3600
    return -size if parts[2].startswith("-") or letter in ("S", "W") else size


def split_pair(cell: Cell) -> tuple[str, str] | None:
    """The two coordinates in "45.5, -30.2", "45,5; -30,2" or "POINT (-30.2 45.5)"."""
    inner = _PAIR.fullmatch(cell) if isinstance(cell, str) and len(cell) < _LONGEST_POSITION else None
    if inner is None:
        return None
    for separator in (";", r",\s+", r"(?<=[NS])\s+", r"\s+", ","):
        parts = re.split(separator, inner[1])
        if len(parts) in (2, 3) and all(any(map(str.isdigit, part)) for part in parts):
            return parts[0].strip(), parts[1].strip()
    return None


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
