"""The threads that play a lab's clients and servers, through sockets opened in its containers."""

import threading
from abc import ABC, abstractmethod
from typing import Self

POLL_S = 0.2
"""How long a worker may block before it looks at `stopping` again."""


class Worker(ABC):
    """Runs `work` for the length of a `with` block. Leaving the block raises whatever `work` raised."""

    def __init__(self) -> None:
        self.stopping = threading.Event()
        self._thread = threading.Thread(target=self._work_and_keep_error, daemon=True)
        self._error: Exception | None = None

    @abstractmethod
    def work(self) -> None: ...

    def _work_and_keep_error(self) -> None:
        try:
            self.work()
        except Exception as error:
            self._error = error

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stopping.set()
        self._thread.join()
        if self._error:
            raise self._error
