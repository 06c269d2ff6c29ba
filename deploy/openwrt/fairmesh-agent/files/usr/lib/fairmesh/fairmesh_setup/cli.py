"""Shows the changes, asks, and applies them."""

import argparse
import signal
import subprocess
import sys
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

from fairmesh_agent.config.keys import new_key, parse_keys, read_key_file
from fairmesh_agent.errors import AgentError, ConfigError
from fairmesh_setup import uci
from fairmesh_setup.arguments import parse_arguments
from fairmesh_setup.changes import describe, difference, load_record, reverted, save_record, without_orphans
from fairmesh_setup.first_mesh import Wishes, configure
from fairmesh_setup.uci import Changes, Settings

SECRETS = Path("/etc/fairmesh")
KEY_FILE = SECRETS / "mesh.key"
RECORD = SECRETS / "setup-undo.json"
SHADOW = Path("/etc/shadow")
LINE_COLUMNS = 80
# The firewall first, so that the mesh never comes up outside its zone.
SERVICES = {"firewall": ["firewall"], "network": ["network", "wireless"], "dnsmasq": ["dhcp", "network"]}


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 on success, 2 for a wrong command or configuration, 1 for any other failure."""
    arguments = parse_arguments(argv)
    try:
        (_undo if arguments.undo else _set_up)(arguments)
    except (AgentError, OSError) as error:
        print(f"fairmesh-setup: {error}", file=sys.stderr)
        return 2 if isinstance(error, ConfigError) else 1
    except KeyboardInterrupt:
        return 130
    return 0


def _set_up(arguments: argparse.Namespace) -> None:
    present = uci.read()
    key = _existing_key(present)
    if key is None and not arguments.new_key:
        raise ConfigError(f"there is no mesh key: copy another router's to {KEY_FILE}, or give --new-key")
    if not (arguments.device or _can_encrypt_mesh()):
        raise ConfigError(
            "this router's wpad cannot encrypt 802.11s: replace wpad-basic-mbedtls with wpad-mesh-mbedtls, "
            "and reboot"
        )
    wishes = Wishes(
        arguments.name,
        arguments.lan,
        key or bytes.fromhex(new_key()),
        arguments.mesh_id,
        arguments.channel,
        arguments.radio,
        arguments.device,
        arguments.gateway,
        arguments.dns,
        arguments.admin_from,
    )
    # From what was there before any earlier run, so that one --undo takes back them all.
    original = reverted(present, load_record(RECORD))
    wanted = configure(original, wishes)
    changes = difference(present, without_orphans(wanted))
    if key and not changes:
        print("Nothing needs to change.")
    elif _agreed(changes, list(_notes(wishes, key is None)), arguments):
        if key is None:
            KEY_FILE.touch(0o600, exist_ok=False)
            KEY_FILE.write_text(f"{wishes.mesh_key.hex()}\n")
        save_record(RECORD, difference(original, wanted))
        _apply(changes)
        print("Done. `fairmesh-agent status` shows the mesh, and `fairmesh-setup --undo` takes this back.")


def _undo(arguments: argparse.Namespace) -> None:
    record = load_record(RECORD)
    if not record:
        raise AgentError("there is nothing to undo")
    present = uci.read()
    original = without_orphans(reverted(present, record))
    notes = [
        f"{address} was changed by someone else, and stays."
        for address, (before, _) in record.items()
        if original.get(address) != before
    ]
    changes = difference(present, original)
    if _agreed(changes, [*notes, "The mesh key stays."], arguments):
        _apply(changes)
        RECORD.unlink()
        print("Undone.")


def _existing_key(settings: Settings) -> bytes | None:
    """The one that the agent signs with."""
    sections = [address for address in settings if address == uci.section_of(address)]
    agent = next((s for s in sections if s.startswith("fairmesh.") and settings[s] == "agent"), "")
    if inline := uci.words(settings.get(f"{agent}.key")):
        try:
            return parse_keys(inline)[0]
        except ValueError as error:
            raise ConfigError(f"/etc/config/fairmesh: key {error}") from None
    path = SECRETS / str(settings.get(f"{agent}.key_file", KEY_FILE))
    return None if path == KEY_FILE and not path.exists() else read_key_file(path)[0]


def _can_encrypt_mesh() -> bool:
    return all(_run("wpa_supplicant", f"-v{feature}").returncode == 0 for feature in ("mesh", "sae"))


def _notes(wishes: Wishes, is_key_new: bool) -> Iterator[str]:
    if is_key_new:
        yield f"A new mesh key goes to {KEY_FILE}. Copy it to the other routers before you set them up."
    if not (wishes.dns or wishes.uplink_mbps):
        yield "Without an uplink this router learns of no resolver. Name one with --dns."
    if not wishes.admin_from and SHADOW.exists() and "\nroot::" in f"\n{SHADOW.read_text()}":
        yield "root has no password, and everyone on the mesh will reach SSH and LuCI. Set one with passwd."
    yield from _run("/usr/libexec/fairmesh/warnings", "image", "offloading").stdout.splitlines()


def _agreed(changes: Changes, notes: list[str], arguments: argparse.Namespace) -> bool:
    print(*describe(changes), "", sep="\n")
    if address := changes.get("network.lan.ipaddr"):
        moved_to = "".join(uci.words(address[1])[:1]).partition("/")[0]
        notes = [*notes, f"A session over the LAN will end. Renew your lease, and connect to {moved_to}."]
    if all(changes.get("wireless.mesh.key", [None])):
        notes = [
            *notes,
            "The radio's key follows the mesh key. Links are down until the neighbours' does too.",
        ]
    for note in notes:
        print(textwrap.fill(f"Note: {note}", LINE_COLUMNS, subsequent_indent="      "))
    if arguments.dry_run:
        return False
    if arguments.yes:
        return True
    if not sys.stdin.isatty():
        raise AgentError("nothing was changed: there is no terminal to ask on, so give --yes")
    print("Apply these changes? [y/N] ", end="", flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise AgentError("nothing was changed")
    return True


def _apply(changes: Changes) -> None:
    sys.stdout.flush()
    for number in (signal.SIGHUP, signal.SIGINT):  # a new LAN address ends the session that runs this
        signal.signal(number, signal.SIG_IGN)
    uci.write(changes)
    changed = set(uci.packages_of(changes))
    services = [name for name, packages in SERVICES.items() if changed.intersection(packages)]
    installed = [name for name in services if _run("service", name, "enabled").returncode == 0]
    results = {name: _run("service", name, "reload") for name in [*installed, "fairmesh"]}
    if failures := [f"{name}: {done.stderr.strip()}" for name, done in results.items() if done.returncode]:
        raise AgentError("\n".join(["the changes are saved, but not every service took them", *failures]))


def _run(*command: str) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    except OSError as error:
        return subprocess.CompletedProcess(command, 127, "", f"{command[0]}: {error.strerror}")
