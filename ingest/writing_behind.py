"""Writing one batch on another thread, while the next is read."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Batch = TypeVar("Batch")


class WritingBehind:
    """Writes keep their order, and only one is under way. Whoever else needs the transaction must `wait` first."""

    def __init__(self) -> None:
        self._thread: ThreadPoolExecutor | None = None
        self._under_way: Future[None] | None = None

    @contextmanager
    def behind(self) -> Iterator[None]:
        """Outside this block, each write is finished when `run` returns."""
        with ThreadPoolExecutor(1) as self._thread:
            try:
                yield
                self.wait()
            finally:
                self._thread = None

    def run(self, write: Callable[[Batch], None], batch: Batch) -> None:
        self.wait()
        if self._thread:
            self._under_way = self._thread.submit(write, batch)
        else:
            write(batch)

    def wait(self) -> None:
        """Raises what the write raised."""
        under_way, self._under_way = self._under_way, None
        if under_way:
            under_way.result()
