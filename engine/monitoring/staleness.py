"""The bias that a tuning leaves of OBS−CALC as time goes on."""

from collections.abc import Iterator

import numpy as np

from ..physics.arrays import Floats, Integers, Times
from .panel import Panel, Row

_WINDOW_DAYS = 91
_FEWEST_DAYS = 6
_LEAST_GROWTH_K = 0.05


def bias_left_by_window(panel: Panel, channels: Integers, bias_k: Floats, training_days: Times) -> Iterator[Row]:
    """Windows are counted back from the last day. `training_days` are the tuning's first and last."""
    window = (panel.day[-1] - panel.day) // _WINDOW_DAYS
    for each in np.unique(window)[::-1]:
        days = panel.days[window == each]
        if len(days) < _FEWEST_DAYS:
            continue
        left_k = np.ma.masked_invalid(panel.values[window == each][:, channels - 1] - bias_k)
        # Alternate days share the bias and not the sampling error.
        squared_bias = left_k[::2].mean(axis=0) * left_k[1::2].mean(axis=0)
        if squared_bias.count():
            yield {
                "platform": panel.keys["platform"],
                "first_day": days[0],
                "last_day": days[-1],
                "days": len(days),
                "left_k": np.sqrt(max(squared_bias.mean(), 0)),
                "sampling_k": np.sqrt((left_k.var(axis=0, ddof=1) / left_k.count(axis=0)).mean()),
                "in_training": bool(days[0] <= training_days[1] and days[-1] >= training_days[0]),
                "simulated": panel.simulated,
            }


def stale_alert(windows: list[Row], tuning_name: str) -> Row | None:
    """If the last window leaves twice what those of the training did, beyond doubt."""
    usual_k = np.sqrt(np.mean([each["left_k"] ** 2 for each in windows if each["in_training"]] or [0]))
    grown = [each["left_k"] > max(2 * usual_k, usual_k + _LEAST_GROWTH_K, 2 * each["sampling_k"]) for each in windows]
    if not (grown and grown[-1]):
        return None
    first_stale = max((index + 1 for index, each in enumerate(grown) if not each), default=0)
    left_k = windows[-1]["left_k"]
    return {
        "kind": "stale",
        "time": windows[first_stale]["first_day"],
        "size": left_k,
        "severity": "considerable",
        "evidence": f"the tuning {tuning_name} leaves {left_k:.2f} K RMS, and left {usual_k:.2f} K on its own days",
    }
