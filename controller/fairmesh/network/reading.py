"""From a file's bytes to text and JSON, within limits, whichever way the file was saved."""

import codecs
import json
import re
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fairmesh.errors import InputError
from fairmesh.text import printable

MOST_BYTES = 64 * 2**20
MOST_NESTING = 64
MOST_ENTRIES = 4_000_000
"""Of JSON objects and lists, or XML elements. An empty one takes thirty times its size in memory."""

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTAINERS = (dict, list)
_XML_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)["']""")
_NOT_TEXT = {
    b"PK\x03\x04": "this is a zip archive: unpack it first",
    b"\xd0\xcf\x11\xe0": "this is a workbook of the old kind, or with a password: save it as .xlsx or CSV",
    b"\x1f\x8b": "this is a gzip archive: unpack it first",
}


@contextmanager
def errors_in(path: str | Path) -> Iterator[None]:
    """Name the file in any complaint about its content."""
    try:
        yield
    except InputError as error:
        lines = f"{'standard input' if str(path) == '-' else path}: {error}".split("\n")
        raise InputError("\n".join(map(printable, lines))) from error


def read_text(path: str | Path) -> str:
    return decode(read_bytes(path))


def decode(content: bytes, encoding: str = "utf-8", other_way: str = "") -> str:
    """An encoding that the file marks wins over the one given.

    `other_way` ends the advice to save the file as UTF-8, where the caller has another remedy to offer.
    """
    for magic, complaint in _NOT_TEXT.items():
        if content.startswith(magic):
            raise InputError(complaint)
    encoding = _marked_encoding(content) or encoding
    try:
        text = content.decode(encoding)
    except LookupError as error:
        raise InputError(f"unknown encoding {encoding!r}") from error
    except UnicodeDecodeError as error:
        # Code pages cannot be told apart, and a wrong guess would quietly rename routers.
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line}: the byte 0x{content[error.start]:02x} is not valid {encoding.upper()}. "
            f"Save the file as UTF-8{other_way}"
        ) from error
    # Tools of the DOS tradition end a file with Ctrl-Z, and some add a second byte-order mark.
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError("this is not a text file")
    if not text.strip():
        raise InputError("the file is empty")
    return text


def read_bytes(path: str | Path) -> bytes:
    """A file, or standard input for `-`."""
    try:
        if str(path) == "-":
            content = sys.stdin.buffer.read(MOST_BYTES + 1)
        else:
            with Path(path).open("rb") as file:
                content = file.read(MOST_BYTES + 1)
    except OSError as error:
        hint = "; fairmesh fetches nothing, so download it first" if re.match("https?:", str(path)) else ""
        raise InputError(f"{error.strerror}{hint}") from error
    if len(content) > MOST_BYTES:
        raise InputError(f"the file is larger than the limit of {MOST_BYTES >> 20} MiB")
    return content


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # Every format begins in ASCII, which UTF-16 without a mark pads with zeros.
    match [byte == 0 for byte in content[:4]]:
        case [False, True, False, True]:
            return "utf-16-le"
        case [True, False, True, False]:
            return "utf-16-be"
    declared = _XML_DECLARATION.match(content)
    return declared[1].decode() if declared else None


def parse_json(text: str) -> Any:
    """NaN passes here, so that whoever finds it in a rate can name the node or link."""
    too_deep = f"the JSON is nested deeper than the limit of {MOST_NESTING} levels"
    if text.count("{") + text.count("[") > MOST_ENTRIES:
        raise InputError(f"the JSON has more than the limit of {MOST_ENTRIES:,} objects and lists")
    try:
        document = json.loads(text, object_pairs_hook=_refuse_repeated_keys)
    except json.JSONDecodeError as error:
        near = text[max(0, error.pos - 20) : error.pos + 20].strip()
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: not valid JSON ({error.msg}), near {near!r}") from error
    except RecursionError as error:
        raise InputError(too_deep) from error
    except InputError:
        raise
    except ValueError as error:
        raise InputError("the JSON holds a number with thousands of digits") from error
    level = [document]
    for _ in range(MOST_NESTING + 1):
        level = [item for item in level if isinstance(item, _CONTAINERS)]
        if not level:
            return document
        level = [child for item in level for child in (item.values() if isinstance(item, dict) else item)]
    raise InputError(too_deep)


def _refuse_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON parsers keep the last of two values silently, though the author may have meant the first."""
    entries = dict(pairs)
    if len(entries) < len(pairs):
        for key in Counter(
            key for key, value in pairs if value is not entries[key] and value != entries[key]
        ):
            owner = f" of {entries['id']!r}" if "id" in entries else ""
            raise InputError(f"the key {key!r}{owner} is given twice, with different values")
    return entries
