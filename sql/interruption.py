"""Ctrl-C during a query."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

import duckdb


@contextmanager
def interruptible(connection: duckdb.DuckDBPyConnection) -> Iterator[None]:
    """Left to itself, DuckDB waits for its other threads' tasks to end, and then raises a RuntimeError."""
    usual, raised = signal.getsignal(signal.SIGINT), list[BaseException]()
    with ExitStack() as stack:
        if callable(usual) and threading.current_thread() is threading.main_thread():

            def stop(number: int, frame: FrameType | None) -> None:
                try:
                    usual(number, frame)
                except BaseException as error:
                    raised.append(error)
                    connection.interrupt()
                    raise

            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, stop))
        try:
            yield
        except (RuntimeError, duckdb.InterruptException):
            if raised:
                raise raised[-1] from None
            raise
