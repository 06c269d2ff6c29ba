"""The commands of the three programs and their flags, as click and argparse declare them."""

import argparse
from dataclasses import dataclass

import click

from fairmesh.cli import main as fairmesh
from fairmesh_agent import cli as agent
from fairmesh_lab.cli import main as lab

CLICK_PROGRAMS = {"fairmesh": fairmesh, "fairmesh-lab": lab}
PROGRAMS = {*CLICK_PROGRAMS, "fairmesh-agent"}


@dataclass(frozen=True)
class Parameter:
    spellings: list[str]
    """None for an argument."""
    key: str
    """Under which the command receives it."""
    required: bool
    takes_value: bool
    suggested: object
    """A value that the declaration itself offers, or None."""

    @property
    def name(self):
        return max(self.spellings, key=len, default=self.key)


def _of_click(param):
    is_option = isinstance(param, click.Option)
    # A planner's setting has its default in its model.
    default = getattr(param.type, "_field", param).default
    suggested = default if isinstance(default, str | int | float) else None
    suggested = str(suggested).lower() if isinstance(suggested, bool) else suggested
    if isinstance(param.type, click.Choice) and suggested is None:
        suggested = param.type.choices[0]
    spellings = [*param.opts, *param.secondary_opts] if is_option else []
    takes_value = not (is_option and (param.is_flag or param.count))
    return Parameter(spellings, param.name, param.required, takes_value, suggested)


def _click_commands(name, command):
    yield name, [_of_click(param) for param in command.params]
    if isinstance(command, click.Group):
        context = click.Context(command)
        for word in command.list_commands(context):
            yield from _click_commands(f"{name} {word}", command.get_command(context, word))


def _of_argparse(action):
    suggested = action.default if isinstance(action.default, str | int | float) else None
    suggested = next(iter(action.choices or [suggested]))
    return Parameter(action.option_strings, action.dest, action.required, action.nargs != 0, suggested)


def _argparse_commands(name, parser):
    groups = [action for action in parser._actions if isinstance(action, argparse._SubParsersAction)]
    own = [action for action in parser._actions if action not in groups and action.dest != "help"]
    yield name, [_of_argparse(action) for action in own]
    for group in groups:
        for word, subparser in group.choices.items():
            yield from _argparse_commands(f"{name} {word}", subparser)


COMMANDS = {
    **dict(_click_commands("fairmesh", fairmesh)),
    **dict(_click_commands("fairmesh-lab", lab)),
    **dict(_argparse_commands("fairmesh-agent", agent._parser())),
}


def command_of(words):
    """The name of the command that a line calls."""
    return next(name for size in (3, 2, 1) if (name := " ".join(words[:size])) in COMMANDS)


def is_group(command):
    return any(name.startswith(f"{command} ") for name in COMMANDS)


def flags_of(command):
    return {spelling: param for param in COMMANDS[command] for spelling in param.spellings}


def flags_in(words):
    own = words[: words.index("--")] if "--" in words else words
    return [word.partition("=")[0] for word in own if word.startswith("--")]
