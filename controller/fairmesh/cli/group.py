"""A command group made of the modules of one package, loaded only when used."""

import os
import pkgutil
import sys
from importlib import import_module
from typing import Any

import click

from fairmesh.errors import InputError
from fairmesh.text import printable

_EXIT_INTERRUPTED = 130


class BadInput(click.ClickException):
    exit_code = 2


class CommandPackage(click.Group):
    """Each module holds one `command`. A trailing underscore lets a module be named after a keyword.

    Any other underscore is a hyphen in the command's name.
    """

    def __init__(self, *args: Any, package: str, **kwargs: Any) -> None:
        super().__init__(*args, context_settings={"help_option_names": ["-h", "--help"]}, **kwargs)
        found = pkgutil.iter_modules(import_module(package).__path__)
        self._modules = {
            module.name.rstrip("_").replace("_", "-"): f"{package}.{module.name}" for module in found
        }

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(self._modules)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(self._modules[cmd_name]).command if cmd_name in self._modules else None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise BadInput("\n".join(map(printable, str(error).split("\n")))) from error
        except BrokenPipeError:
            # The reader has seen enough, as `head` does. Python would complain again when it flushes.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(0)
        except KeyboardInterrupt:
            ctx.exit(_EXIT_INTERRUPTED)
