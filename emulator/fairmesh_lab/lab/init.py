"""Process 1 of a lab. It makes containers, and opens sockets inside them for the lab's owner.

It lives exactly as long as the owner's end of its standard input. When it ends, the kernel kills every
process of its PID namespace, and their namespaces and mounts go with them. So there is nothing to clean up,
however the owner died. It is run as a script and needs the standard library alone, to fork cheaply.
"""

import ctypes
import json
import os
import signal
import socket
from pathlib import Path

_NEW_MOUNT, _NEW_UTS, _NEW_PID, _NEW_NET = 0x00020000, 0x04000000, 0x20000000, 0x40000000
_READ_ONLY, _NO_SUID_DEV_EXEC = 1, 2 | 4 | 8
_MAX_REQUEST_BYTES = 8192

_libc = ctypes.CDLL(None, use_errno=True)


def _checked(result: int, action: str) -> None:
    if result != 0:
        raise OSError(ctypes.get_errno(), f"cannot {action}: {os.strerror(ctypes.get_errno())}")


def _mount(kind: str, target: str, flags: int = 0, options: str = "") -> None:
    result = _libc.mount(
        kind.encode(), target.encode(), kind.encode(), ctypes.c_ulong(flags), options.encode()
    )
    _checked(result, f"mount {target}")


def _reply(owner: socket.socket, **fields: object) -> None:
    owner.send(json.dumps(fields).encode())


def _become_init(owner: socket.socket, hostname: str, sysctls: dict[str, int]) -> None:
    pid = int(os.readlink("/proc/self"))  # This /proc is still the owner's, and so is its numbering.
    _mount("proc", "/proc", _NO_SUID_DEV_EXEC)
    _mount("sysfs", "/sys", _NO_SUID_DEV_EXEC | _READ_ONLY)
    _mount("tmpfs", "/run", options="size=256m,mode=755")
    socket.sethostname(hostname)
    for name, value in sysctls.items():
        Path("/proc/sys/net", name).write_text(str(value))
    _reply(owner, pid=pid)
    os.execvp("sleep", ["sleep", "2147483647"])


def create_container(owner: socket.socket, hostname: str, sysctls: dict[str, int]) -> None:
    if os.fork():
        return
    try:
        _checked(_libc.unshare(_NEW_MOUNT | _NEW_UTS | _NEW_PID | _NEW_NET), "make namespaces")
        if not os.fork():  # Only children are born into a new PID namespace.
            _become_init(owner, hostname, sysctls)
    except OSError as error:
        _reply(owner, error=str(error))
    finally:
        os._exit(0)


def open_socket(owner: socket.socket, pid: int, family: int, kind: int, protocol: int) -> None:
    """A socket stays in the network namespace where it was opened, whoever holds it."""
    try:
        with open(f"/proc/{pid}/ns/net") as namespace:
            _checked(_libc.setns(namespace.fileno(), _NEW_NET), "enter the container")
        with socket.socket(family, kind, protocol) as opened:
            socket.send_fds(owner, [b"{}"], [opened.fileno()])
    except OSError as error:
        _reply(owner, error=str(error))


def main() -> None:
    owner = socket.socket(fileno=os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    # The kernel then reaps orphans for us, and for each container's init, which inherits this.
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    _reply(owner)
    while message := owner.recv(_MAX_REQUEST_BYTES):
        match json.loads(message):
            case ["container", hostname, sysctls]:
                create_container(owner, hostname, sysctls)
            case ["socket", pid, family, kind, protocol]:
                open_socket(owner, pid, family, kind, protocol)


if __name__ == "__main__":
    main()
