"""The agent's log as OpenWrt's logd gets it."""

import logging
import os
import socket
from contextlib import closing

from fairmesh_agent.log import BoundedSyslogHandler


def test_lines_carry_their_level_and_no_time_and_wait_for_no_log_daemon(tmp_path, monkeypatch):
    def say(level, text):
        handler.emit(logging.makeLogRecord({"msg": text, "levelno": level}))

    monkeypatch.chdir(tmp_path)
    handler = BoundedSyslogHandler("log")
    with closing(handler), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as logd:
        say(logging.INFO, "before logd")
        logd.bind("log")
        say(logging.INFO, "attached")
        say(logging.ERROR, "two\nlines")
        tag = f"fairmesh-agent[{os.getpid()}]:"
        assert [logd.recv(4096, socket.MSG_DONTWAIT).decode() for _ in range(3)] == [
            f"<28>{tag} 1 log lines were dropped",
            f"<30>{tag} attached",
            f"<27>{tag} two?lines",
        ]
        for _ in range(5000):
            say(logging.DEBUG, "more than its queue holds")
        assert handler._dropped > 0
