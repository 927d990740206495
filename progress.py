"""How long work tells its caller how far it has got."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")

Progress = Callable[[str, int, int], None]  # the task, how much is done, and how much there is


def silent(task: str, done: int, total: int) -> None:
    """Reports nothing."""


def waiting(progress: Progress) -> Callable[[], None]:
    return lambda: progress("Waiting for another writer", 0, 1)


def tracked(items: Iterable[Item], task: str, total: int, progress: Progress) -> Iterator[Item]:
    progress(task, 0, total)
    for done, item in enumerate(items, 1):
        yield item
        progress(task, done, total)
