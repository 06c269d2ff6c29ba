"""The agent of another commit, taken out of the project's git history."""

import io
import marshal
import subprocess
import tarfile
from dataclasses import dataclass
from functools import cache
from importlib.util import MAGIC_NUMBER, cache_from_source, source_hash
from pathlib import Path

from fairmesh.errors import InputError
from fairmesh_lab.lab import programs
from fairmesh_lab.lab.container import Container

FIRST_RELEASE = "5a6e926"

_PACKAGE = "fairmesh_agent"
_UNCHECKED_HASH = (1).to_bytes(4, "little")  # PEP 552


@dataclass(frozen=True)
class Release:
    commit: str
    files: dict[str, bytes]
    """By their path below the package's folder, with bytecode: compiling would slow every start fourfold."""

    def install(self, container: Container) -> str:
        """Copy it into the container's own memory. Returns the folder for PYTHONPATH."""
        folder = f"/run/releases/{self.commit}"
        if not container.path(folder).exists():
            for name, content in self.files.items():
                path = container.path(f"{folder}/{_PACKAGE}/{name}")
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
        return folder


@cache
def find_release(revision: str) -> Release:
    """A commit, tag or branch of the checkout that the lab runs from, or else of the present folder's."""
    programs.require("git")
    for checkout in (Path(__file__).parent, Path.cwd()):
        top = _git(checkout, "rev-parse", "--show-toplevel")
        commit = _git(checkout, "rev-parse", "--verify", "--end-of-options", f"{revision}^{{commit}}")
        if top and commit and (release := _read(Path(top.decode().strip()), commit.decode().strip())):
            return release
    raise InputError(
        f"git knows no commit {revision!r} with fairmesh's agent; run this in a clone of fairmesh "
        "that has its history (`git fetch --unshallow` completes a shallow one)"
    )


def _read(checkout: Path, commit: str) -> Release | None:
    archive = _git(checkout, "archive", f"{commit}:agent/{_PACKAGE}")
    if archive is None:
        return None
    with tarfile.open(fileobj=io.BytesIO(archive)) as members:
        files = {member.name: file.read() for member in members if (file := members.extractfile(member))}
    bytecode = {
        cache_from_source(name): _compiled(source, name)
        for name, source in files.items()
        if name.endswith(".py")
    }
    return Release(commit, files | bytecode)


def _compiled(source: bytes, name: str) -> bytes:
    code = compile(source, name, "exec", dont_inherit=True)
    return MAGIC_NUMBER + _UNCHECKED_HASH + source_hash(source) + marshal.dumps(code)


def _git(folder: Path, *arguments: str) -> bytes | None:
    done = subprocess.run(["git", "-C", folder, *arguments], capture_output=True, env=programs.environment())
    return None if done.returncode else done.stdout
