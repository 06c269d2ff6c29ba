"""Every command and Python snippet of the manual works, in the order of its page."""

import re
import shlex
from itertools import pairwise

import pytest

from tests.manual import values
from tests.manual.pages import PAGES, Call, Snippet, calls_in, examples_on, mentions_on, name_of
from tests.manual.programs import PROGRAMS, command_of, flags_in, flags_of, is_group
from tests.manual.reader import needs_lab


def _is_for_lab(example):
    if isinstance(example, Snippet):
        return "fairmesh_lab.lab" in example.code
    return needs_lab(command_of(example.words))


def _can_run(example):
    """Input from another program, such as curl, would come from outside."""
    return isinstance(example, Snippet) or (
        command_of(example.words) not in values.NOT_RUN and example.fed_by in (None, *PROGRAMS)
    )


def _outputs(example):
    words = example.words if isinstance(example, Call) else []
    return {name for flag, name in pairwise(words) if flag in ("-o", "--output", "--save-network")}


def _pages():
    simulated = []
    for page in PAGES:
        examples = list(filter(_can_run, examples_on(page)))
        # A simulation is slow, and nothing builds on it, so one that two pages show is run once.
        examples = [each for each in examples if not (isinstance(each, Call) and each.words in simulated)]
        simulated += [each.words for each in examples if isinstance(each, Call) and "simulate" in each.words]
        if plain := [example for example in examples if not _is_for_lab(example)]:
            yield pytest.param(plain, id=name_of(page))
        if in_lab := list(filter(_is_for_lab, examples)):
            named = {word for each in in_lab if isinstance(each, Call) for word in each.words}
            in_lab = [each for each in examples if each in in_lab or _outputs(each) & named]
            yield pytest.param(in_lab, id=f"{name_of(page)} in a lab", marks=pytest.mark.lab)


@pytest.mark.parametrize("examples", list(_pages()))
def test_the_examples_run(reader, examples):
    names, piped = {"__name__": "__main__"}, ""
    for example in examples:
        if isinstance(example, Snippet):
            reader.run_python(example, names)
            continue
        done = reader.run(example.words, piped if example.fed_by else "")
        assert done.status == 0, f"{example.place}: {shlex.join(example.words)}\n{done.stderr}{done.stdout}"
        piped = done.stdout
        if example.output_file:
            reader.path(example.output_file).write_text(done.stdout)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_commands_and_flags_that_a_page_names_exist(page):
    calls = [example.words for example in examples_on(page) if isinstance(example, Call)]
    unknown = []
    for words in (*calls, *mentions_on(page)):
        command = command_of(words)
        following = "".join(words[len(command.split()) :][:1])
        if is_group(command) and re.fullmatch("[a-z][a-z-]*", following):
            unknown.append(f"{command} {following}")
        elif not is_group(command):
            known = {*flags_of(command), "--help"}
            unknown += [f"{command} {flag}" for flag in flags_in(words) if flag not in known]
    assert unknown == []


@pytest.mark.parametrize(
    ("line", "found"),
    [
        ("fairmesh generate | fairmesh advise -  # why", ["fairmesh generate", "fairmesh advise -"]),
        ("sudo fairmesh enroll barn >key && ls", ["fairmesh enroll barn"]),
        ("ssh root@barn 'cd /etc; fairmesh-agent check'", ["fairmesh-agent check"]),
        ("fairmesh improt x", ["fairmesh improt x"]),
        ("docker build -t fairmesh .", []),
    ],
)
def test_our_commands_are_found_in_a_line_of_shell(line, found):
    assert [" ".join(call.words) for call in calls_in(line, "")] == found
