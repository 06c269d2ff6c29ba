"""Loading the libraries without the parts that the agent never uses."""

import sys
from importlib import import_module
from importlib.util import find_spec, module_from_spec

from fairmesh_agent.errors import AgentError

_OPENSSL = ("ssl", "_hashlib")
_USERS_OF_OPENSSL = ("asyncio", "hashlib", "hmac", "random")


def open_pyroute2_lightly() -> None:
    """Let pyroute2's modules be imported without its `__init__`, which loads every one of them.

    That saves 10 MiB and half of the start-up time, and the need for `ssl` and `sqlite3`.
    """
    spec = find_spec("pyroute2")
    if spec is None:
        raise AgentError("the Python package pyroute2 is not installed")
    sys.modules.setdefault("pyroute2", module_from_spec(spec))


def load_without_openssl() -> None:
    """These modules load it if it is there, for 4 MiB. The MQTT client still can."""
    if find_spec("_md5") is None:  # a Python that was built to take its hashes from OpenSSL alone
        return
    hidden = [name for name in _OPENSSL if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        for name in _USERS_OF_OPENSSL:
            import_module(name)
    finally:
        for name in hidden:
            del sys.modules[name]
