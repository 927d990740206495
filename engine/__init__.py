"""The science, and one function for each command that runs it on an archive."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .forward.training.build import train_model
    from .jobs.assess import assess
    from .jobs.collocate import collocate
    from .jobs.derive import derive
    from .jobs.diff import diff
    from .jobs.experiment import experiment
    from .jobs.export import export
    from .jobs.lineage import ancestry_of, list_versions, trace
    from .jobs.make_subspaces import make_subspaces
    from .jobs.monitor import monitor
    from .jobs.one_fit import read_first_guess, read_residual
    from .jobs.records import acknowledge, exclude, lift_exclusion, record_event
    from .jobs.reproduce import reproduce
    from .jobs.retrieve import retrieve
    from .jobs.score_adequacy import score_adequacy
    from .jobs.spectrum import spectrum
    from .jobs.stored_retrieval import read_retrieval
    from .jobs.stored_subspaces import decompose, read_subspaces
    from .jobs.stored_tuning import read_tuning
    from .jobs.train_eof import train_eof
    from .jobs.tune import tune
    from .jobs.update import update
    from .jobs.validate import validate

__all__ = [
    "acknowledge",
    "ancestry_of",
    "assess",
    "collocate",
    "decompose",
    "derive",
    "diff",
    "exclude",
    "experiment",
    "export",
    "lift_exclusion",
    "list_versions",
    "make_subspaces",
    "monitor",
    "read_first_guess",
    "read_residual",
    "read_retrieval",
    "read_subspaces",
    "read_tuning",
    "record_event",
    "reproduce",
    "retrieve",
    "score_adequacy",
    "spectrum",
    "trace",
    "train_eof",
    "train_model",
    "tune",
    "update",
    "validate",
]

_ELSEWHERE = {
    **dict.fromkeys(("acknowledge", "exclude", "lift_exclusion", "record_event"), ".jobs.records"),
    **dict.fromkeys(("ancestry_of", "list_versions", "trace"), ".jobs.lineage"),
    **dict.fromkeys(("read_first_guess", "read_residual"), ".jobs.one_fit"),
    "decompose": ".jobs.stored_subspaces",
    "read_retrieval": ".jobs.stored_retrieval",
    "read_subspaces": ".jobs.stored_subspaces",
    "read_tuning": ".jobs.stored_tuning",
    "train_model": ".forward.training.build",
}


def __getattr__(name: str) -> Any:
    """Imported when first used, so that taking one formula from `physics` does not load the compiler."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_ELSEWHERE.get(name, f".jobs.{name}"), __name__), name)
