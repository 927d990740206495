"""A tuning into the archive, and out again as what a retrieval needs."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...sql import Version
from ...sql.columns import arrays_of, list_column
from ...sql.snapshot import Snapshot
from ...sql.transaction import Transaction
from ..forward.ancillary import shipped_ancillary
from ..forward.model import known_gap
from ..physics.instrument import CHANNEL_COUNT, CHANNELS
from ..retrieval.errors import MeasurementErrors, default_channels
from ..retrieval.state import STATE_SIZE, Prior, climatological_covariance
from ..tuning.calculation import Calculation
from ..tuning.departures import Moments
from ..tuning.prior import ReferenceStatistics

UNTUNED = "none"


class PlatformStatistics:
    def __init__(self) -> None:
        self.training, self.held_out, self.noise_squared = (Moments(CHANNEL_COUNT) for _ in range(3))

    def add(self, calculation: Calculation, held_out: bool) -> None:
        if held_out:
            self.held_out.add(calculation.departure_k)
        else:
            self.training.add(calculation.departure_k)
            self.noise_squared.add(calculation.noise_k**2)


def write_tuning(
    transaction: Transaction,
    version: Version,
    by_platform: Mapping[str, PlatformStatistics],
    references: ReferenceStatistics,
    simulated: bool,
) -> None:
    for platform, statistics in sorted(by_platform.items()):
        training, held_out = statistics.training, statistics.held_out
        columns = {
            "channel": CHANNELS,
            "n": training.count,
            "bias_k": training.mean,
            "sd_k": training.sd,
            "noise_k": np.sqrt(statistics.noise_squared.mean),
            "used": default_channels(CHANNELS) & np.isfinite(training.sd),
            "model_gap": np.array(known_gap(CHANNELS)),
            "held_out_n": held_out.count,
            "held_out_bias_k": held_out.mean,
            "held_out_sd_k": held_out.sd,
        }
        seen = {name: values[training.count + held_out.count > 0] for name, values in columns.items()}
        transaction.append(
            "tuning_channels", seen | {"version_id": version.id, "platform": platform, "simulated": simulated}
        )
    prior = references.prior(climatological_covariance(shipped_ancillary()))
    arrays = {
        name: list_column([np.ravel(getattr(prior, name))]) for name in ("mean", "covariance", "log_ozone_offset")
    }
    about = {"reference_count": references.count, "climatology_weight": references.climatology_weight}
    transaction.append("tuning_priors", arrays | about | {"version_id": version.id, "simulated": simulated})


@dataclass(frozen=True)
class Tuning:
    prior: Prior
    by_platform: Mapping[str, MeasurementErrors]
    otherwise: MeasurementErrors | None = None  # for a platform that is not listed
    simulated: bool = False


def untuned() -> Tuning:
    ancillary, channels = shipped_ancillary(), CHANNELS[default_channels(CHANNELS)]
    errors = MeasurementErrors.of_instrument(channels, ancillary.noise_radiance()[channels - 1])
    return Tuning(Prior(climatological_covariance(ancillary)), {}, errors)


def read_tuning(snapshot: Snapshot, version: Version) -> Tuning:
    stored = snapshot.arrow("FROM stored.tuning_priors WHERE version_id = $id", id=version.id)
    covariance, mean, ozone = (arrays_of(stored[name])[0] for name in ("covariance", "mean", "log_ozone_offset"))
    used = snapshot.frame("FROM stored.tuning_channels WHERE version_id = $id AND used ORDER BY channel", id=version.id)
    noise, by_platform = shipped_ancillary().noise_radiance(), {}
    for platform, rows in used.groupby("platform"):
        channels = rows["channel"].to_numpy(int)
        excess_k = np.sqrt(np.maximum(rows["sd_k"].to_numpy() ** 2 - rows["noise_k"].to_numpy() ** 2, 0))
        by_platform[str(platform)] = MeasurementErrors(
            channels, rows["bias_k"].to_numpy(), noise[channels - 1], excess_k
        )
    prior = Prior(covariance.reshape(STATE_SIZE, STATE_SIZE), mean, ozone)
    return Tuning(prior, by_platform, simulated=stored["simulated"][0].as_py())
