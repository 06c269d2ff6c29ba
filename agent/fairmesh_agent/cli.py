"""The `fairmesh-agent` command. Each subcommand imports only what it needs: routers are slow to do so."""

import argparse
import gc
import os
import signal
import sys
from collections.abc import Sequence
from functools import partial
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path
from typing import Any

from fairmesh_agent import __version__
from fairmesh_agent.config import DEFAULT_STATE_DIR, Config, Probe, load_config, load_state_dir, values
from fairmesh_agent.config.keys import new_key, write_key_file
from fairmesh_agent.errors import AgentError, ConfigError
from fairmesh_agent.imports import load_without_openssl, open_pyroute2_lightly

DEFAULT_CONFIG = Path("/etc/fairmesh/agent.toml")

RUN_SIGNALS = """signals:
  SIGTERM, SIGINT  tell the neighbours, remove all that was added to the kernel, and exit
  SIGUSR1          exit and leave the routes to the next agent, for a restart without a gap
  SIGHUP           read the configuration again"""


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 on success, 2 for a wrong command or configuration, 1 for any other failure."""
    arguments = _parser().parse_args(argv)
    try:
        outcome: int | None = arguments.command(arguments)
        sys.stdout.flush()
    except AgentError as error:
        print(f"fairmesh-agent: {error}", file=sys.stderr)
        return 2 if isinstance(error, ConfigError) else 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails too
        return 1
    except KeyboardInterrupt:
        return 130
    return outcome or 0


class _Parser(argparse.ArgumentParser):
    def __init__(self, formatter_class: Any = argparse.HelpFormatter, **options: Any) -> None:
        # Left to find the width itself, argparse loads shutil, and with that three compression libraries.
        width = os.get_terminal_size().columns if os.isatty(1) else 0
        super().__init__(formatter_class=partial(formatter_class, width=(width or 80) - 2), **options)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="fairmesh-agent", description="Load-balancing routing for a wireless mesh router.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    config_help = f"the configuration (default: {DEFAULT_CONFIG})"

    run = commands.add_parser(
        "run",
        help="route, in the foreground",
        epilog=RUN_SIGNALS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    run.add_argument("-c", "--config", type=Path, default=DEFAULT_CONFIG, metavar="FILE", help=config_help)
    run.add_argument("--keep-routes", action="store_true", help="treat SIGTERM as SIGUSR1")
    run.set_defaults(command=_run)

    status = commands.add_parser("status", help="show the running agent's parent, neighbours and problems")
    _add_agent_options(status)
    status.add_argument("--json", action="store_true", help="print one JSON object")
    status.set_defaults(command=_status)

    route = commands.add_parser("route", help="say where a packet to an address goes, and why")
    route.add_argument("address", type=_address, metavar="ADDRESS", help="IPv4 or IPv6, in numbers")
    _add_agent_options(route)
    route.set_defaults(command=_route)

    doctor = commands.add_parser("doctor", help="check the running router, and say how to mend each fault")
    doctor.add_argument(
        "targets",
        type=_target,
        nargs="*",
        metavar="TARGET",
        help="hosts on the Internet to try through each gateway: ADDRESS, tcp://ADDRESS:PORT or dns://ADDRESS",
    )
    _add_agent_options(doctor)
    doctor.add_argument("--json", action="store_true", help="print one JSON list")
    doctor.set_defaults(command=_doctor)

    check = commands.add_parser("check", help="check a configuration, and change nothing")
    which = check.add_mutually_exclusive_group()
    which.add_argument("file", type=Path, nargs="?", metavar="FILE", help=config_help)
    which.add_argument("-c", "--config", type=Path, metavar="FILE", help="the same")
    check.set_defaults(command=_check)

    keygen = commands.add_parser("keygen", help="print a new mesh key")
    keygen.add_argument("-o", "--output", type=Path, metavar="FILE", help="write a new private file instead")
    keygen.set_defaults(command=_keygen)
    return parser


def _add_agent_options(command: argparse.ArgumentParser) -> None:
    where = command.add_mutually_exclusive_group()
    where.add_argument("-c", "--config", type=Path, metavar="FILE", help="ask the agent that runs this file")
    where.add_argument(
        "--state-dir", type=Path, metavar="DIR", help=f"its state_dir (default: {DEFAULT_STATE_DIR})"
    )


def _address(written: str) -> IPv4Address | IPv6Address:
    try:
        return ip_address(written)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{written!r} is no IPv4 or IPv6 address") from None


def _target(written: str) -> Probe:
    try:
        return values.probe(written)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"it {error}") from None


def _run(arguments: argparse.Namespace) -> None:
    # These would kill a process that is still importing; the daemon lets them in when it can handle them.
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP, signal.SIGUSR1, signal.SIGTERM})
    config = load_config(arguments.config)
    gc.disable()  # all that is loaded stays, so collecting meanwhile would only cost time
    open_pyroute2_lightly()
    load_without_openssl()
    from fairmesh_agent.service import serve

    serve(arguments.config, config, keep_routes=arguments.keep_routes)


def _read_status(arguments: argparse.Namespace) -> dict[str, Any]:
    from fairmesh_agent.status_socket import read_status

    config = arguments.config or (DEFAULT_CONFIG if os.access(DEFAULT_CONFIG, os.R_OK) else None)
    return read_status(arguments.state_dir or (load_state_dir(config) if config else DEFAULT_STATE_DIR))


def _status(arguments: argparse.Namespace) -> None:
    import json

    from fairmesh_agent.status_text import render_status

    status = _read_status(arguments)
    print(json.dumps(status, indent=2) if arguments.json else render_status(status))


def _read_local_status(arguments: argparse.Namespace) -> dict[str, Any]:
    """For the commands that also ask the kernel."""
    status = _read_status(arguments)
    if "kernel" not in status:
        raise AgentError(f"the running agent is of the older release {status['version']}: restart it")
    open_pyroute2_lightly()
    return status


def _route(arguments: argparse.Namespace) -> None:
    status = _read_local_status(arguments)
    from fairmesh_agent.route_text import render_route

    print(render_route(arguments.address, status))


def _doctor(arguments: argparse.Namespace) -> int:
    import asyncio
    import json

    status = _read_local_status(arguments)
    from fairmesh_agent.doctor.checks import examine, require_privileges
    from fairmesh_agent.doctor.findings import render

    require_privileges()
    config = load_config(arguments.config or Path(status["config_file"]))
    findings = asyncio.run(examine(config, status, arguments.targets))
    print(json.dumps([each._asdict() for each in findings], indent=2) if arguments.json else render(findings))
    return int(any(each.level == "fault" for each in findings))


def _check(arguments: argparse.Namespace) -> None:
    path = arguments.file or arguments.config or DEFAULT_CONFIG
    print(f"{path} is valid: {_summary(load_config(path))}")


def _summary(config: Config) -> str:
    settings = config.settings
    parts = [
        f"{'gateway' if config.gateway else 'router'} {settings.node_id}",
        f"mesh on {', '.join(entry.name for entry in config.interfaces)}",
        *([f"uplink on {', '.join(config.gateway.interfaces)}"] if config.gateway else []),
        f"announces {', '.join(map(str, settings.announce)) or 'nothing'}",
        ("NO KEY", "one key", "two keys")[len(settings.keys)],
        *([f"reports to {config.controller.broker}"] if config.controller else []),
    ]
    return "; ".join(parts)


def _keygen(arguments: argparse.Namespace) -> None:
    if arguments.output is None:
        print(new_key())
    else:
        write_key_file(arguments.output)
