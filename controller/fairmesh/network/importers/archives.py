"""Zip archives, which is what workbooks and KMZ maps are, within the limits of a plain file."""

import io
import lzma
import zipfile
import zlib

from fairmesh.errors import InputError
from fairmesh.network.reading import MOST_BYTES

ZIP_MAGIC = b"PK\x03\x04"
_MOST_MEMBERS = 10_000
# Python unpacks the other methods without regard to the size that a member declares.
_BOUNDED_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError)


def unpack(content: bytes) -> dict[str, bytes]:
    """Each member by its name, in the archive's order. Nothing is written to disk."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            if len(members) > _MOST_MEMBERS:
                raise InputError(f"the archive holds more than the limit of {_MOST_MEMBERS:,} files")
            if sum(member.file_size for member in members) > MOST_BYTES:
                raise InputError(f"unpacked, the archive is larger than the limit of {MOST_BYTES >> 20} MiB")
            return {member.filename: _read(archive, member) for member in members}
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"the zip archive or workbook is damaged: {error}") from error


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    if member.flag_bits & 1:
        raise InputError("the archive has a password: save it without one")
    if member.compress_type not in _BOUNDED_METHODS:
        raise InputError(f"{member.filename} is packed by an unusual method: save the file again")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def packed(members: dict[str, bytes]) -> io.BytesIO:
    """An archive of exactly these members, for a library that does its own unpacking."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content
