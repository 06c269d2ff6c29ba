"""OpenWrt's configuration as one flat mapping, read and written through `uci`."""

import shlex
import subprocess
from collections import Counter

from fairmesh_agent.errors import AgentError

PACKAGES = ("network", "wireless", "firewall", "dhcp", "fairmesh")

Value = str | list[str]
Settings = dict[str, Value]
"""`network.lan` gives a section's type, and `network.lan.proto` an option. `dhcp.@dnsmasq[0]` has no name."""
Changes = dict[str, tuple[Value | None, Value | None]]
"""Before and after. None is absent."""


def section_of(address: str) -> str:
    return ".".join(address.split(".")[:2])


def packages_of(changes: Changes) -> list[str]:
    return [package for package in PACKAGES if any(address.startswith(f"{package}.") for address in changes)]


def words(value: Value | None) -> list[str]:
    """UCI takes a list, or one option with spaces."""
    return value.split() if isinstance(value, str) else list(value or ())


def read() -> Settings:
    if unsaved := {line.lstrip("-").partition(".")[0] for line in _uci("changes").splitlines()} & {*PACKAGES}:
        name = min(unsaved)
        raise AgentError(f"{name} has unsaved changes: run `uci commit {name}` or `uci revert {name}` first")
    settings: Settings = {}
    for package in PACKAGES:
        settings |= _parse(package, _uci("export", package, may_be_absent=package in ("wireless", "dhcp")))
    return settings


def write(changes: Changes) -> None:
    packages = packages_of(changes)
    commands = []
    for address, (before, after) in changes.items():
        if before is not None and not (isinstance(before, str) and isinstance(after, str)):
            commands.append(f"delete {address}")
        if isinstance(after, str):
            commands.append(f"set {address}={shlex.quote(after)}")
        elif after is not None:
            commands += [f"add_list {address}={shlex.quote(item)}" for item in after]
    # A section's options go before it does.
    commands.sort(key=lambda command: command.startswith("delete") and command.count(".") == 1)
    try:
        _uci("batch", stdin="".join(f"{command}\n" for command in commands))
        for package in packages:
            _uci("commit", package)
    except AgentError:
        for package in packages:
            _uci("revert", package)
        raise


def _parse(package: str, exported: str) -> Settings:
    settings: Settings = {}
    counts: Counter[str] = Counter()
    tokens = shlex.shlex(exported, posix=True, punctuation_chars="\n")
    tokens.whitespace, tokens.whitespace_split, tokens.commenters = " \t", True, ""
    line: list[str] = []
    section = ""
    for token in [*tokens, "\n"]:
        if not token or token.strip("\n"):
            line.append(token)
            continue
        match line:
            case ["config", kind, *name]:
                section = f"{package}.{name[0] if name else f'@{kind}[{counts[kind]}]'}"
                settings[section] = kind
                counts[kind] += 1
            case ["option", key, value]:
                settings[f"{section}.{key}"] = value
            case ["list", key, item]:
                settings[f"{section}.{key}"] = [*words(settings.get(f"{section}.{key}")), item]
        line = []
    return settings


def _uci(*arguments: str, stdin: str = "", may_be_absent: bool = False) -> str:
    command = ["uci", *arguments]
    try:
        done = subprocess.run(command, input=stdin, capture_output=True, text=True, errors="surrogateescape")
    except OSError as error:
        raise AgentError(f"uci cannot be run ({error.strerror}): this command is for OpenWrt") from None
    if may_be_absent and "Entry not found" in done.stderr:
        return ""
    if done.returncode or done.stderr:  # a batch reports its failures in words only
        raise AgentError(f"`{' '.join(command)}` failed: {done.stderr.strip()}")
    return done.stdout
