"""An EOF regression into the archive, and out again."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import pandas as pd

from ....sql import Version
from ....sql.columns import arrays_of, list_column
from ....sql.snapshot import Snapshot
from ....sql.writing.transaction import Transaction
from ...physics.arrays import Floats
from ...retrieval.regression import Regression
from ...retrieval.state import STATE_SIZE


@dataclass(frozen=True)
class Trained:
    regression: Regression
    error_covariance: Floats  # (kind of air, target, target), about zero, on scenes that it was not fitted to
    usual_misfit: float
    version: Version
    simulated: bool


def write_regression(
    transaction: Transaction, trained: Trained, curves: Mapping[str, tuple[int, dict[int, dict[str, float]]]]
) -> None:
    """`curves` gives for each set of scenes their count, and the RMS by number of eigenvectors and variable."""
    about = {"version_id": trained.version.id, "simulated": trained.simulated}
    regression = trained.regression
    arrays = {field.name: getattr(regression, field.name) for field in fields(Regression)}
    arrays["error_covariance"] = trained.error_covariance
    lists = {name: list_column([values.ravel()]) for name, values in arrays.items()}
    transaction.append("regressions", lists | about | {"usual_misfit": trained.usual_misfit})
    rows = [
        {
            "scenes": scenes,
            "eigenvectors": count,
            "variable": variable,
            "n": n,
            "rms": rms,
            "chosen": count == len(regression.score_sd),
        }
        | about
        | {"simulated": trained.simulated or scenes == "simulated"}
        for scenes, (n, curve) in curves.items()
        for count, by_variable in curve.items()
        for variable, rms in by_variable.items()
    ]
    transaction.append("regression_errors", pd.DataFrame(rows))


def read_regression(snapshot: Snapshot, version: Version) -> Trained:
    stored = snapshot.arrow("FROM stored.regressions WHERE version_id = $id", id=version.id)

    def array(name: str) -> Floats:
        return arrays_of(stored[name])[0]

    channels = array("channels").astype(int)
    regression = Regression(
        channels=channels,
        mean_k=array("mean_k"),
        scale_k=array("scale_k"),
        vectors=array("vectors").reshape(len(channels), -1),
        score_sd=array("score_sd"),
        coefficients=array("coefficients").reshape(-1, STATE_SIZE),
    )
    covariance = array("error_covariance").reshape(-1, STATE_SIZE, STATE_SIZE)
    return Trained(regression, covariance, stored["usual_misfit"][0].as_py(), version, stored["simulated"][0].as_py())


def regression_by_id(snapshot: Snapshot, version_id: str) -> Trained:
    return read_regression(snapshot, snapshot.require("regression", version_id))
