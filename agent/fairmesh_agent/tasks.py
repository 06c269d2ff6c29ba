"""Ending a task for certain."""

import asyncio

INSIST_EVERY_S = 0.2


def cancel_firmly(task: asyncio.Task[None]) -> None:
    """Until it has ended: a connection that fails while it closes turns a cancellation into a plain error."""
    if task.cancel():
        task.get_loop().call_later(INSIST_EVERY_S, cancel_firmly, task)
