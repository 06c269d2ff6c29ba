"""A package's files, and the archives that hold them. Every build gives the same bytes."""

import gzip
import hashlib
import os
import shutil
import tarfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

END_OF_ARCHIVE = bytes(2 * tarfile.BLOCKSIZE)


class File(NamedTuple):
    content: bytes
    mode: int = 0o644


class Symlink(NamedTuple):
    target: str


Tree = dict[str, File | Symlink]


def read_tree(folder: Path) -> Tree:
    """Scripts are executable whatever the checkout's modes are."""
    paths = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    contents = {str(path.relative_to(folder)): path.read_bytes() for path in paths}
    return {path: File(data, 0o755 if data.startswith(b"#!") else 0o644) for path, data in contents.items()}


def write_tree(tree: Tree, folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    for relative, file in tree.items():
        path = folder / relative
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(file, Symlink):
            path.symlink_to(file.target)
        else:
            path.write_bytes(file.content)
            path.chmod(file.mode)


def size_bytes(tree: Tree) -> int:
    return sum(len(file.content) for file in tree.values() if isinstance(file, File))


def gnu_tar(tree: Tree) -> bytes:
    """As opkg reads it."""
    blocks = (member.tobuf(tarfile.GNU_FORMAT) + _padded(data) for member, data in _members(tree, "./"))
    return b"".join(blocks) + END_OF_ARCHIVE


def apk_tar(tree: Tree, checksums: bool) -> bytes:
    """Without the end, since apk reads a package's two archives as one."""
    blocks = []
    for member, data in _members(tree, ""):
        if checksums and not member.isdir():
            digest = hashlib.sha1(member.linkname.encode() or data).hexdigest()
            member.pax_headers = {"APK-TOOLS.checksum.SHA1": digest}
        blocks.append(member.tobuf(tarfile.PAX_FORMAT) + _padded(data))
    return b"".join(blocks)


def compressed(data: bytes) -> bytes:
    return gzip.compress(data, mtime=0)


def _members(tree: Tree, prefix: str) -> Iterator[tuple[tarfile.TarInfo, bytes]]:
    folders = {str(parent) for path in tree for parent in PurePosixPath(path).parents} - {"."}
    # apk needs a folder's files before its subfolders.
    for path in sorted({*folders, *tree}, key=lambda p: (p if p in folders else os.path.dirname(p), p)):
        member, content = tarfile.TarInfo(prefix + path), b""
        member.mtime = int(os.environ.get("SOURCE_DATE_EPOCH") or 0)
        member.uname = member.gname = "root"
        match tree.get(path):
            case File(content, mode):
                member.size, member.mode = len(content), mode
            case Symlink(target):
                member.type, member.mode, member.linkname = tarfile.SYMTYPE, 0o777, target
            case None:
                member.type, member.mode = tarfile.DIRTYPE, 0o755
        yield member, content


def _padded(content: bytes) -> bytes:
    return content + bytes(-len(content) % tarfile.BLOCKSIZE)
