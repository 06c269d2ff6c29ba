"""Either end of many TCP connections. It is run as a script, since one process may hold only so many.

talker.py serve PORT                              echo on every connection
talker.py call PORT PAIRS.json EVERY_S HOLD_S     print how many still had their echo at the end
"""

import asyncio
import json
import socket
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

_PATIENCE_S = 20.0


async def _echo(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with suppress(OSError), closing(writer):
        while data := await reader.read(16):
            writer.write(data)


async def serve(port: int) -> None:
    server = await asyncio.start_server(_echo, port=port, family=socket.AF_INET, backlog=4096)
    await server.serve_forever()


async def _talk(source: str, address: tuple[str, int], delay_s: float, every_s: float, until: float) -> bool:
    await asyncio.sleep(delay_s)
    with suppress(OSError, EOFError):
        reader, writer = await asyncio.wait_for(
            asyncio.open_connection(*address, local_addr=(source, 0)), _PATIENCE_S
        )
        with closing(writer):
            while True:
                writer.write(b"?")
                await asyncio.wait_for(reader.readexactly(1), _PATIENCE_S)
                if time.monotonic() > until:
                    return True
                await asyncio.sleep(every_s)
    return False


async def call(port: int, pairs: list[list[str]], every_s: float, hold_s: float) -> int:
    """They open evenly over one interval."""
    until = time.monotonic() + hold_s
    talks = (
        _talk(source, (destination, port), every_s * number / len(pairs), every_s, until)
        for number, (source, destination) in enumerate(pairs)
    )
    return sum(await asyncio.gather(*talks))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["serve", port]:
            asyncio.run(serve(int(port)))
        case ["call", port, pairs, every_s, hold_s]:
            print(
                asyncio.run(
                    call(int(port), json.loads(Path(pairs).read_text()), float(every_s), float(hold_s))
                )
            )
