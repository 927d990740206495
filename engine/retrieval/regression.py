"""Linear regression of the state on the principal components of brightness temperature (Calbet and Schlüssel)."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from ..forward.scene import Atmosphere
from ..physics.arrays import Booleans, Floats, Integers
from ..physics.axes import leading_axes
from ..physics.vertical import LEVEL_COUNT, LEVELS_HPA, surface_level
from .state import HUMIDITY, OZONE, SKIN, TEMPERATURE

VARIABLES = {"temperature": TEMPERATURE, "log_humidity": HUMIDITY, "log_ozone": OZONE, "skin": slice(SKIN, SKIN + 1)}
COUNTS = (1, 2, 3, 5, 10, 15, 20, 30, 40, 60, 80, 100, 125, 150, 200)
MOST_MISSING = 0.05  # of a spectrum's channels

_PLAIN_CIRCUMSTANCES, _PLAIN_TERMS = 3, 7
_POOLED_SCENES = 5.0  # the errors of all scenes weigh as much as this many of one kind of air
_SCENES_PER_VECTOR, _SCENES_PER_INTERACTION = 3, 80
_USUAL_ERRORS = {"temperature": 1.0, "log_humidity": 0.25}  # they weigh one against the other


@dataclass(frozen=True)
class Cases:
    """Scenes with known states, one a row."""

    bt_k: Floats
    circumstances: Floats
    targets: Floats
    judged: Booleans  # the elements of a target that count in an error

    def __getitem__(self, which: Booleans | slice) -> "Cases":
        return Cases(*(getattr(self, field.name)[which] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.bt_k)


def circumstances_of(air: Atmosphere, zenith_deg: float, shares: Floats | None = None) -> Floats:
    """The path, the surface pressure, and CO2, whose rise would otherwise pass for a trend. Each is of order one.

    After them come the scene's `shares` in the prior's kinds of air, as `Prior.shares_at` gives them.
    """
    secant = 1 / np.cos(np.radians(zenith_deg))
    plain = np.array([(secant - 1.4) / 0.3, (air.surface_pressure_hpa - 980) / 100, (air.co2_ppmv[-1] - 415) / 20])
    return plain if shares is None else np.concatenate([plain, shares])


def target_of(air: Atmosphere, skin_k: float) -> Floats:
    """As the state, but with the skin and ln ozone themselves: a spectrum knows no climatology."""
    return np.concatenate([air.temperature_k, np.log(air.specific_humidity), [skin_k], np.log(air.ozone_ppmv)])


def state_from(target: Floats, climatology: Atmosphere) -> Floats:
    state = target.copy()
    state[SKIN] -= target[surface_level(climatology.surface_pressure_hpa)]
    state[OZONE] -= np.log(climatology.ozone_ppmv)
    return state


def judged_elements(surface_pressure_hpa: float) -> Booleans:
    """Temperature and humidity from the ground to 100 hPa, the skin, and ozone from the ground to 1 hPa."""
    above = np.arange(LEVEL_COUNT) <= surface_level(surface_pressure_hpa)
    return np.asarray(np.r_[np.tile(above & (LEVELS_HPA >= 100), 2), True, above & (LEVELS_HPA >= 1)])


@dataclass(frozen=True)
class Regression:
    channels: Integers
    mean_k: Floats
    scale_k: Floats
    vectors: Floats  # (channel, component), orthonormal
    score_sd: Floats
    coefficients: Floats  # (predictor, target)

    def scores(self, bt_k: Floats, project: Callable[[Floats], Floats] | None = None) -> Floats:
        """(scene, component). Missing channels are passed over. `project` is another way to multiply by `vectors`."""
        scaled = (bt_k - self.mean_k) / self.scale_k
        is_missing = np.isnan(scaled)
        scaled[is_missing] = 0
        scores = project(scaled) if project else scaled @ self.vectors
        for row in np.flatnonzero(is_missing.any(axis=1)):
            lacking = self.vectors[is_missing[row]]
            normal = np.diag(1 + 1 / self.score_sd**2) - lacking.T @ lacking
            scores[row] = np.linalg.solve(normal, scores[row])
        return np.asarray(scores)

    def predict(self, scores: Floats, circumstances: Floats) -> Floats:
        kinds = circumstances.shape[1] - _PLAIN_CIRCUMSTANCES
        interactions = (len(self.coefficients) - _PLAIN_TERMS - kinds - len(self.score_sd)) // (2 + kinds)
        return _predictors(scores / self.score_sd, circumstances, interactions) @ self.coefficients

    def misfit(self, bt_k: Floats, scores: Floats, sd_k: Floats) -> Floats:
        """Mean square of what the components leave of each spectrum, in units of `sd_k`."""
        left = scores @ self.vectors.T
        left *= self.scale_k
        left += self.mean_k
        left -= bt_k
        left /= sd_k
        is_missing = np.isnan(left)
        left[is_missing] = 0
        return np.asarray(np.vecdot(left, left) / (left.shape[1] - is_missing.sum(axis=1)))

    def errors(self, cases: Cases) -> Floats:
        return self.predict(self.scores(cases.bt_k), cases.circumstances) - cases.targets


def _predictors(scores: Floats, circumstances: Floats, interactions: int) -> Floats:
    """The leading scores' coefficients change with the path, the surface pressure and the kind of air."""
    path, surface, co2, *shares = np.hsplit(circumstances, circumstances.shape[1])
    plain = [np.ones_like(path), path, surface, co2, path**2, surface**2, path * surface]
    changing = [scores[:, :interactions] * each for each in (path, surface, *shares)]
    return np.hstack([*plain, scores, *changing, *shares])


class Trainer:
    """Finds the components once, and then fits with any number of them."""

    def __init__(self, channels: Integers, cases: Cases, scale_k: Floats, most: int = COUNTS[-1]) -> None:
        self._channels, self._cases, self._scale_k = channels, cases, scale_k
        self._mean_k = np.nanmean(cases.bt_k, axis=0, dtype=float)
        scaled = np.nan_to_num((cases.bt_k - self._mean_k) / scale_k).astype(np.float32)
        variances, self._vectors = leading_axes(scaled, max(min(most, len(cases) // _SCENES_PER_VECTOR), 1))
        self._score_sd = np.sqrt(np.maximum(variances, 1e-6))
        self.most = len(variances)
        self._scores = self._with(self.most, np.empty(0)).scores(cases.bt_k) / self._score_sd

    def fit(self, count: int) -> Regression:
        interactions = min(count, len(self._cases) // _SCENES_PER_INTERACTION)
        predictors = _predictors(self._scores[:, :count], self._cases.circumstances, interactions)
        # One made-up scene for each predictor holds it at zero where the sample cannot say, as for CO2 within a week.
        ridge = np.eye(predictors.shape[1])
        ridge[0, 0] = 0.0
        ridge[_PLAIN_TERMS : _PLAIN_TERMS + count] *= 1e-6
        return self._with(count, np.linalg.solve(predictors.T @ predictors + ridge, predictors.T @ self._cases.targets))

    def _with(self, count: int, coefficients: Floats) -> Regression:
        vectors, score_sd = self._vectors[:, :count], self._score_sd[:count]
        return Regression(self._channels, self._mean_k, self._scale_k, vectors, score_sd, coefficients)


def error_covariances(errors: Floats, circumstances: Floats) -> Floats:
    """(kind of air, target, target), about zero, from scenes that the regression was not fitted to.

    There is one matrix if the prior tells no kinds apart.
    """
    pooled = errors.T @ errors / len(errors)
    shares = circumstances[:, _PLAIN_CIRCUMSTANCES:].T
    by_kind = [(errors.T * each @ errors + _POOLED_SCENES * pooled) / (each.sum() + _POOLED_SCENES) for each in shares]
    return np.array(by_kind or [pooled])


def error_covariance_at(covariances: Floats, shares: Floats) -> Floats:
    """A scene's own, from `error_covariances` or from any part of each of them, such as their diagonals.

    With `shares` (scene, kind of air), the scenes are on the result's first axis.
    """
    shares = np.asarray(shares)
    weights = shares if shares.shape[-1] else np.ones((*shares.shape[:-1], 1))
    mixed = np.vecmat(weights, covariances.reshape(len(covariances), -1))
    return np.asarray(mixed.reshape(*shares.shape[:-1], *covariances.shape[1:]))


def rms_by_variable(errors: Floats, judged: Booleans) -> dict[str, float]:
    """A variable that nothing measured is left out."""
    counted = {name: errors[:, part][judged[:, part]] for name, part in VARIABLES.items()}
    return {name: float(np.sqrt(np.mean(values**2))) for name, values in counted.items() if len(values)}


def best_count(rms_by_count: dict[int, dict[str, float]]) -> int:
    """The fewest components whose error is within 1 % of the least."""
    score = {
        count: np.linalg.norm([rms.get(name, 0) / usual for name, usual in _USUAL_ERRORS.items()])
        for count, rms in rms_by_count.items()
    }
    return min(count for count in score if score[count] <= 1.01 * min(score.values()))
