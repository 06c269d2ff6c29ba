"""Logging to standard error or to syslog, at a bounded rate, and never at the cost of routing."""

import logging
import os
import select
import socket
import time
from collections.abc import Callable

BURST_LINES = 100
LINES_PER_S = 1.0
STDERR = 2
SYSLOG_PRIORITY = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}
SYSLOG_ERROR = 3
SYSLOG_DAEMON = 3 << 3


class BoundedHandler(logging.Handler):
    """Drops lines that come too fast or cannot be written now, and says how many when it can again."""

    def __init__(self, descriptor: int = STDERR, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._descriptor = descriptor
        self._clock = clock
        self._credit_lines = float(BURST_LINES)
        self._credited_at = clock()
        self._dropped = 0
        self._to_journal = "JOURNAL_STREAM" in os.environ

    def emit(self, record: logging.LogRecord) -> None:
        now = self._clock()
        self._credit_lines = min(self._credit_lines + (now - self._credited_at) * LINES_PER_S, BURST_LINES)
        self._credited_at = now
        if logging.INFO <= record.levelno <= logging.WARNING:  # debugging was asked for, and errors are final
            if self._credit_lines < 1:
                self._dropped += 1
                return
            self._credit_lines -= 1
        notice = f"{self._dropped} log lines were dropped"
        if self._dropped and self._write(self._line(logging.WARNING, notice)):
            self._dropped = 0
        # Names come from other routers, which must not be able to forge a line.
        message = "".join(character if character.isprintable() else "?" for character in record.getMessage())
        if self._dropped or not self._write(self._line(record.levelno, message)):
            self._dropped += 1

    def _line(self, level: int, message: str) -> str:
        if self._to_journal:
            return f"<{SYSLOG_PRIORITY.get(level, SYSLOG_ERROR)}>{message}\n"
        label = f"{logging.getLevelName(level).lower()}: " if level != logging.INFO else ""
        return f"{time.strftime('%H:%M:%S')} {label}{message}\n"

    def _write(self, text: str) -> bool:
        try:
            _, writable, _ = select.select([], [self._descriptor], [], 0)
            return bool(writable and os.write(self._descriptor, text.encode()[: select.PIPE_BUF]))
        except OSError:
            return False


class BoundedSyslogHandler(BoundedHandler):
    """For procd, which logs all of standard error as errors. The standard library's handler can block."""

    def __init__(self, path: str) -> None:
        super().__init__()
        self._path = path
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)

    def close(self) -> None:
        self._socket.close()
        super().close()

    def _line(self, level: int, message: str) -> str:
        priority = SYSLOG_DAEMON | SYSLOG_PRIORITY.get(level, SYSLOG_ERROR)
        return f"<{priority}>fairmesh-agent[{os.getpid()}]: {message}"

    def _write(self, text: str) -> bool:
        try:  # by path each time, because the log daemon may have been restarted
            return bool(self._socket.sendto(text.encode()[: select.PIPE_BUF], self._path))
        except OSError:
            return False


def start_logging(level: str) -> None:
    syslog_path = os.environ.get("FAIRMESH_SYSLOG")
    handler = BoundedSyslogHandler(syslog_path) if syslog_path else BoundedHandler()
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    set_log_level(level)


def set_log_level(level: str) -> None:
    logging.getLogger("fairmesh_agent").setLevel(level.upper())
