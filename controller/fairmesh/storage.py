"""Writing files so that a failure leaves the old ones whole."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import IO

from fairmesh.errors import InputError


def check_writable(path: Path) -> None:
    """Refuse now what `write_whole` would refuse after a long search."""
    try:
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")
        if not _is_stream(path):
            probe = _draft_beside(path)
            probe.touch(exist_ok=False)
            probe.unlink()
    except FileNotFoundError as error:
        raise InputError(f"cannot write {path}: there is no folder {path.parent}") from error
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def check_folder(folder: Path) -> None:
    """As `check_writable`, for a folder that `make_folder` will make if it is not there."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"cannot write into {folder}: it is not a folder")
    check_writable(_draft_beside(folder / "file") if folder.exists() else folder)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error


def write_whole(path: Path, text: str) -> None:
    """Replace the file in one step, keeping its permissions and any symbolic link to it."""
    with _writing(path, private=False) as file:
        file.write(text.encode(errors="backslashreplace"))


def writing_privately(path: Path) -> AbstractContextManager[IO[bytes]]:
    """For secrets: only the owner can read the file, which replaces the old one when the block ends well."""
    return _writing(path, private=True)


@contextmanager
def _writing(path: Path, private: bool) -> Iterator[IO[bytes]]:
    try:
        with path.open("wb") if _is_stream(path) else _replacing(path, private) as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


@contextmanager
def _replacing(path: Path, private: bool) -> Iterator[IO[bytes]]:
    draft, mode = _draft_beside(path), 0o600 if private else 0o666
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if path.exists() and not private:
            shutil.copymode(path, draft)
        draft.replace(os.path.realpath(path))
    finally:
        draft.unlink(missing_ok=True)


def _is_stream(path: Path) -> bool:
    """A pipe or a device, such as /dev/null, is written to and never replaced."""
    return path.exists() and not path.is_file()


def _draft_beside(path: Path) -> Path:
    return Path(os.path.realpath(path)).parent / f".fairmesh-{secrets.token_hex(6)}"
