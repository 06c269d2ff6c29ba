"""Writing files so that a failure leaves the old ones whole."""

import os
import secrets
import shutil
from pathlib import Path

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


def write_whole(path: Path, text: str) -> None:
    """Replace the file in one step, keeping its permissions and any symbolic link to it."""
    content = text.encode(errors="backslashreplace")
    try:
        if _is_stream(path):
            path.write_bytes(content)
        else:
            _replace(path, content)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def _replace(path: Path, content: bytes) -> None:
    draft = _draft_beside(path)
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(os.path.realpath(path))
    finally:
        draft.unlink(missing_ok=True)


def _is_stream(path: Path) -> bool:
    """A pipe or a device, such as /dev/null, is written to and never replaced."""
    return path.exists() and not path.is_file()


def _draft_beside(path: Path) -> Path:
    return Path(os.path.realpath(path)).parent / f".fairmesh-{secrets.token_hex(6)}"
