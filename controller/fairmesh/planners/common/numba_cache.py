"""Numba's cache of compiled code, made harmless: what is damaged, stale or cannot be written is compiled."""

import hashlib
import pickle
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


class ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A damaged pickle can raise nearly any exception, so all are caught."""

    def __init__(self, function: Callable[..., Any], sources: Iterable[Path]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFile(self._cache_file, sources)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            # A damaged index would also keep the fresh code from being saved.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, code: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, code)


class _CheckedFile:
    """Entries carry a checksum, because damaged machine code would crash the process.

    Keys hold a digest of `sources`, because numba looks only at the file of the outermost function.
    """

    def __init__(self, file: Any, sources: Iterable[Path]) -> None:
        self._file, self._sources = file, sources

    def flush(self) -> None:
        self._file.flush()

    def save(self, key: Any, code: Any) -> None:
        pickled = dumps(code)
        self._file.save(self._with_sources(key), (_digest(pickled), pickled))

    def load(self, key: Any) -> Any:
        digest, pickled = self._file.load(self._with_sources(key)) or (None, b"")
        return pickle.loads(pickled) if digest == _digest(pickled) else None

    def _with_sources(self, key: Any) -> tuple[Any, bytes]:
        return key, _digest(b"".join(path.read_bytes() for path in sorted(self._sources)))


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()
