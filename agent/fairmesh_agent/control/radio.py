"""Hands a plan's channel, power and slots to the operator's program, as JSON on its standard input."""

import asyncio
import dataclasses
import json
import os
import signal
from contextlib import suppress
from subprocess import DEVNULL, PIPE

from fairmesh_agent.control.messages import Radio
from fairmesh_agent.errors import AgentError

FORMAT_VERSION = 1
TIMEOUT_S = 20.0


async def run_hook(command: tuple[str, ...], radio: Radio) -> None:
    """No shell is involved, and nothing from the plan gets into the arguments or the environment."""
    settings = json.dumps({"format_version": FORMAT_VERSION, **dataclasses.asdict(radio)}) + "\n"
    try:
        process = await asyncio.create_subprocess_exec(
            *command, stdin=PIPE, stdout=DEVNULL, start_new_session=True
        )
    except OSError as error:
        raise AgentError(f"the radio hook {command[0]} cannot be run: {error.strerror}") from None
    try:
        async with asyncio.timeout(TIMEOUT_S):
            await process.communicate(settings.encode())
    except TimeoutError:
        raise AgentError(f"the radio hook took more than {TIMEOUT_S:g} s") from None
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    if process.returncode:
        raise AgentError(f"the radio hook ended with status {process.returncode}")
