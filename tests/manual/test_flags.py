"""Every flag of every command is given a value, in a call that succeeds."""

import re
import shlex
from collections import Counter

import pytest

from tests.manual import values
from tests.manual.pages import PAGES, Call, examples_on
from tests.manual.programs import COMMANDS, command_of, flags_in
from tests.manual.reader import completed, looked_up, needs_lab

BAD_INPUT = 2
SHOWN = [completed(call.words) for page in PAGES for call in examples_on(page) if isinstance(call, Call)]


def _words(command, param):
    if not param.takes_value:
        return [param.name]
    value = looked_up(values.VALUES, command, param.name, param.suggested)
    assert value is not None, f"give {param.name} of `{command}` a value in tests/manual/values.py"
    return [param.name, str(value)] if param.spellings else [str(value)]


def _arguments(command):
    params = [param for param in COMMANDS[command] if not param.spellings]
    given = [param for param in params if param.required or looked_up(values.VALUES, command, param.name)]
    return [word for param in given for word in _words(command, param)]


def _shown(command):
    return {flag for words in SHOWN if command_of(words) == command for flag in flags_in(words)}


def _flags(command):
    """But for those that every call gets, or that are left to the manual."""
    flags = [param for param in COMMANDS[command] if param.spellings]
    left = [each for each in flags if looked_up(values.VALUES, command, each.name) is values.AS_IN_THE_MANUAL]
    assert {param.name for param in left} <= _shown(command)
    return [
        each for each in flags if each not in left and looked_up(values.ALWAYS, command, each.name) is None
    ]


def _cases():
    for command in filter(COMMANDS.get, COMMANDS):
        if not needs_lab(command):
            yield command
        # A lab takes long to start, so it does not repeat the manual.
        elif any(param.spellings and param.name not in _shown(command) for param in COMMANDS[command]):
            yield pytest.param(command, marks=pytest.mark.lab)


@pytest.mark.parametrize("command", list(_cases()))
def test_each_flag_is_taken(reader, command):
    """All go into one call. Where that is refused, the flags that the message names get a later one.

    A flag that is refused alone, for needing another, is tried with that.
    """
    flags = _flags(command)
    apart = [param for param in flags if param.name in values.APART]
    calls = [[param for param in flags if param not in apart], *([param] for param in apart)]
    tried = []
    while calls:
        together, arguments = calls.pop(0), _arguments(command) + values.NEEDED.get(command, [])
        if together and together[0] in apart and "hamlet.csv" in arguments:
            at = arguments.index("hamlet.csv")
            arguments[at : at + 1] = values.APART[together[0].name]
        words = [
            *command.split(),
            *arguments,
            *(word for param in together for word in _words(command, param)),
        ]
        assert tried.count(words) < 2, f"{shlex.join(words)} is refused in every company"
        tried.append(words)
        done = reader.run(words)
        complaint = done.stderr.lower().rpartition("error")[2]
        named = [param for param in flags if re.search(rf"{param.name}(?![\w-])", complaint)]
        blamed = [param for param in named if param in together]
        if done.status == BAD_INPUT and blamed and len(together) > 1:
            calls += [[param for param in together if param is not blamed[-1]], blamed[-1:]]
        elif done.status == BAD_INPUT and "need" in complaint and len(named) > len(together) == 1:
            calls.append(named)
        else:
            assert done.status == 0, f"{shlex.join(words)}\n{done.stderr}{done.stdout}"


@pytest.mark.parametrize("command", COMMANDS)
def test_no_two_flags_of_a_command_share_a_name(command):
    """Click keeps one value for each, so one flag would overwrite the other."""
    names = Counter(name for param in COMMANDS[command] for name in {param.key, *param.spellings})
    assert [name for name, count in names.items() if count > 1] == []
