"""The commands and Python snippets that the README and the docs show."""

import re
import shlex
import textwrap
from dataclasses import dataclass

from tests.data import ROOT
from tests.manual.programs import COMMANDS, PROGRAMS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

_BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
_SEPARATORS = {"|", "&&", "||", ";", "&", "(", ")"}


@dataclass
class Call:
    """One of our programs, in a line of shell."""

    place: str
    words: list[str]
    fed_by: str | None = None
    """The program before it in a pipe."""
    output_file: str | None = None


@dataclass
class Snippet:
    place: str
    code: str


def name_of(page):
    return str(page.relative_to(ROOT))


def examples_on(page):
    text = page.read_text()
    for block in _BLOCK.finditer(text):
        language, body = block[1], textwrap.dedent(block[2])
        line_number = text.count("\n", 0, block.start()) + 1
        place = f"{name_of(page)}:{line_number}"
        if language == "python":
            yield Snippet(place, body)
        elif language in ("sh", "bash", "console"):
            for line in body.replace("\\\n", " ").splitlines():
                if language != "console" or line.startswith("$ "):
                    yield from calls_in(line.removeprefix("$ "), place)


def mentions_on(page):
    """The commands that are named within sentences and tables, where they may lack their arguments."""
    spans = re.findall(r"`([^`]+)`", _BLOCK.sub("", page.read_text()))
    return [words for span in spans if len(words := span.split()) > 1 and words[0] in PROGRAMS]


def calls_in(line, place):
    lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    try:
        tokens = list(lexer)
    except ValueError:  # a quotation that goes on in the next line
        return
    stage, fed_by = [], None
    for token in [*tokens, ";"]:
        if token not in _SEPARATORS:
            stage.append(token)
            continue
        yield from _calls_of_stage(stage, place, fed_by)
        stage, fed_by = [], stage[0] if stage and token == "|" else None


def _calls_of_stage(words, place, fed_by):
    """Ours may follow sudo or `docker exec NAME`, or be quoted for ssh."""
    for index, word in enumerate(words):
        following = "".join(words[index + 1 : index + 2])
        if word in PROGRAMS and (index == 0 or f"{word} {following}" in COMMANDS):
            end = next((at for at in range(index, len(words)) if words[at][:1] in ("<", ">")), len(words))
            output_file = words[end + 1] if words[end : end + 1] == [">"] else None
            yield Call(place, words[index:end], fed_by, output_file)
            return
    if words[:1] == ["ssh"]:
        yield from calls_in(words[-1], place)
