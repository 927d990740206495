"""The science, and one function for each command that runs it on an archive."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .forward.training.build import train_model
    from .jobs.collocate import collocate
    from .jobs.retrieve import retrieve
    from .jobs.spectrum import spectrum
    from .jobs.stored_retrieval import read_retrieval
    from .jobs.tune import tune
    from .jobs.validate import validate

__all__ = ["collocate", "read_retrieval", "retrieve", "spectrum", "train_model", "tune", "validate"]

_ELSEWHERE = {"read_retrieval": ".jobs.stored_retrieval", "train_model": ".forward.training.build"}


def __getattr__(name: str) -> Any:
    """Imported when first used, so that taking one formula from `physics` does not load the compiler."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_ELSEWHERE.get(name, f".jobs.{name}"), __name__), name)
