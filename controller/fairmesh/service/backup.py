"""The controller's whole state as one ZIP file, and back."""

import json
import os
import shutil
import sqlite3
import time
import zipfile
import zlib
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory, mkdtemp
from typing import IO

from pydantic import BaseModel, ValidationError

from fairmesh.errors import InputError
from fairmesh.service import credentials, state_dir, store
from fairmesh.service.state_dir import BROKER_DIR, DATABASE, KEY_FILE, TOKEN_FILE
from fairmesh_agent import __version__

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
OTHER_FILES_DIR = "files"
"""For what the controller was started with, but for its key and its token."""

_SECRETS = {"key_file": KEY_FILE, "token_file": TOKEN_FILE}
# A log that outlived its database would be replayed into the restored one.
_STATE = (DATABASE, f"{DATABASE}-wal", f"{DATABASE}-shm", KEY_FILE, TOKEN_FILE, BROKER_DIR, OTHER_FILES_DIR)


class Manifest(BaseModel):
    format_version: int
    created_at: float
    version: str
    files: list[str]
    origins: dict[str, str]
    """Where those were that lay outside the state folder."""


@dataclass(frozen=True)
class Contents:
    manifest: Manifest
    plans: int
    rollouts: int


def back_up(
    folder: Path, out: IO[bytes], secrets: Mapping[str, Path], warn: Callable[[str], None]
) -> Contents:
    """`secrets` may name a key_file and a token_file, in place of those that the controller last used."""
    with TemporaryDirectory() as scratch:
        snapshot = Path(scratch, DATABASE)
        if _exists(folder / DATABASE):
            store.copy_database(folder / DATABASE, snapshot)
        elif not (_exists(folder / KEY_FILE) or secrets):
            raise InputError(f"{folder} holds no controller's state: name its folder with --state-dir")
        plans, rollouts, used = _inspect(snapshot)
        sources = _sources(folder, used | dict(secrets), warn)
        manifest = Manifest(
            format_version=FORMAT_VERSION,
            created_at=time.time(),
            version=__version__,
            files=[DATABASE] * snapshot.exists() + list(sources),
            origins={name: str(path) for name, path in sources.items() if not _is_at(path, folder / name)},
        )
        with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(MANIFEST, manifest.model_dump_json(indent=1))
            for name in manifest.files:
                _add(archive, name, sources.get(name, snapshot))
    return Contents(manifest, plans, rollouts)


def _exists(path: Path) -> bool:
    try:
        return path.stat() is not None
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def _is_at(path: Path, place: Path) -> bool:
    return os.path.realpath(path) == os.path.realpath(place)


def _inspect(database: Path) -> tuple[int, int, dict[str, Path]]:
    """The numbers of plans and roll-outs in a copy, and the files that its controller was started with."""
    if not database.exists():
        return 0, 0, {}
    try:
        with closing(sqlite3.connect(database)) as db:
            (verdict,), (schema,) = (
                db.execute(f"PRAGMA {name}").fetchone() for name in ("integrity_check", "user_version")
            )
            if verdict != "ok":
                raise InputError(f"the database is damaged: {verdict}")
            store.check_schema(schema, "the database")
            plans, rollouts = (
                db.execute(f"SELECT count(*) FROM {table}").fetchone()[0] for table in ("plans", "rollouts")
            )
            rows = db.execute("SELECT flag, path FROM files").fetchall() if schema >= 2 else []
    except sqlite3.Error as error:
        raise InputError(f"the database is damaged: {error}") from error
    return plans, rollouts, {flag: Path(os.fsdecode(path)) for flag, path in rows}


def _sources(folder: Path, used: Mapping[str, Path], warn: Callable[[str], None]) -> dict[str, Path]:
    """Each file by its name in the archive."""
    sources = {}
    for flag, name in _SECRETS.items():
        if _exists(last_used := used.get(flag, folder / name)):
            sources[name] = last_used
        elif _exists(folder / name):  # as after a restore on another machine
            warn(f"{last_used} is gone, so {folder / name} is saved in its place")
            sources[name] = folder / name
    if KEY_FILE not in sources:
        raise InputError(
            f"the control key is not at {used.get('key_file', folder / KEY_FILE)}: give --key-file"
        )
    credentials.read_control_keys(sources[KEY_FILE])
    for kept in (BROKER_DIR, OTHER_FILES_DIR):
        files = sorted(path for path in (folder / kept).rglob("*") if path.is_file())
        sources |= {str(path.relative_to(folder)): path for path in files}
    for flag, path in used.items():
        if flag in _SECRETS or any(_is_at(path, other) for other in sources.values()):
            continue
        if os.path.isfile(path) and os.access(path, os.R_OK):
            sources[f"{OTHER_FILES_DIR}/{flag}{path.suffix}"] = path
        else:
            warn(f"the controller's --{flag.replace('_', '-')} {path} cannot be read, and is left out")
    return sources


def _add(archive: zipfile.ZipFile, name: str, path: Path) -> None:
    entry = zipfile.ZipInfo(name, time.localtime()[:6])
    entry.compress_type, entry.external_attr = zipfile.ZIP_DEFLATED, 0o100600 << 16
    try:
        source = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    with source, archive.open(entry, "w", force_zip64=True) as target:
        shutil.copyfileobj(source, target)


def is_backup(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return {MANIFEST, KEY_FILE} <= set(archive.namelist())
    except (OSError, zipfile.BadZipFile):
        return False


def check(backup: IO[bytes]) -> Contents:
    with TemporaryDirectory() as scratch:
        return _unpack(backup, Path(scratch))


def restore(backup: IO[bytes], folder: Path, replace: bool) -> tuple[Contents, Path | None]:
    """Also where the state that was there has gone. Nothing changes before all has been read and checked."""
    state_dir.make(folder)
    running = f"a controller is running in {folder}: stop it first"
    with state_dir.lock(folder, running), TemporaryDirectory(dir=folder) as scratch:
        state_dir.hand_to_owner(folder, folder / state_dir.LOCK_FILE)
        contents = _unpack(backup, staged := Path(scratch))
        old = [name for name in _STATE if os.path.lexists(folder / name)]
        if old and not replace:
            raise InputError(f"{folder} holds a controller's state: --replace moves it into a folder there")
        aside = Path(mkdtemp(prefix=time.strftime("replaced-%Y%m%d-%H%M%S-"), dir=folder)) if old else None
        state_dir.hand_to_owner(folder, *staged.iterdir())
        if aside:
            state_dir.hand_to_owner(folder, aside)
            for name in old:
                (folder / name).rename(aside / name)
        for entry in list(staged.iterdir()):
            entry.rename(folder / entry.name)
    return contents, aside


def _unpack(backup: IO[bytes], folder: Path) -> Contents:
    try:
        with zipfile.ZipFile(backup) as archive:
            manifest = _manifest(archive)
            for name in manifest.files:
                (folder / name).parent.mkdir(0o700, parents=True, exist_ok=True)
                with archive.open(name) as source, open(folder / name, "wb", opener=_private) as target:
                    shutil.copyfileobj(source, target)
                    target.flush()
                    os.fsync(target.fileno())
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError, UnicodeError) as error:
        raise InputError(f"it is damaged, or no backup of fairmesh ({error})") from error
    credentials.read_control_keys(folder / KEY_FILE)
    return Contents(manifest, *_inspect(folder / DATABASE)[:2])


def _private(name: str, flags: int) -> int:
    return os.open(name, flags, 0o600)


def _manifest(archive: zipfile.ZipFile) -> Manifest:
    try:
        document = json.loads(archive.read(MANIFEST))
        if (version := document["format_version"]) != FORMAT_VERSION:
            raise InputError(f"its format_version is {version!r}; this release reads {FORMAT_VERSION}")
        manifest = Manifest.model_validate(document)
    except (json.JSONDecodeError, ValidationError, TypeError) as error:
        raise InputError(f"its {MANIFEST} is not that of a backup of fairmesh") from error
    for name in manifest.files:
        parts = PurePosixPath(name).parts
        if not parts or parts[0] not in _STATE or ".." in parts:
            raise InputError(f"it holds {name!r}, which is no part of a controller's state")
    return manifest
