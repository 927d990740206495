"""The bias that a tuning leaves of OBS−CALC as time goes on."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...sql import Version
from ...sql.snapshot import Snapshot
from .findings import Row
from .panels import Panel

_WINDOW_DAYS, _FEWEST_DAYS = 91, 6
_LEAST_GROWTH_K = 0.05
_BIASES = "SELECT channel, bias_k FROM stored.tuning_channels WHERE version_id = $id AND platform = $platform AND used"
_TRAINED = """
SELECT min(fov_id)[:8], max(fov_id)[:8] FROM stored.tuning_scenes
WHERE version_id = $id AND rejection IS NULL AND NOT held_out
"""


def residuals(snapshot: Snapshot, panel: Panel, name: str, tuning: Version) -> Iterator[Row]:
    """By window, counted back from the last day."""
    biases = snapshot.frame(_BIASES, id=tuning.id, platform=panel.keys["platform"]).dropna()
    trained = pd.to_datetime(snapshot.frame(_TRAINED, id=tuning.id).iloc[0]).to_numpy()
    window = (panel.day[-1] - panel.day) // _WINDOW_DAYS
    for each in np.unique(window)[::-1]:
        days = panel.days[window == each]
        left_k = np.ma.masked_invalid(
            panel.values[window == each][:, biases["channel"] - 1] - biases["bias_k"].to_numpy()
        )
        if len(days) >= _FEWEST_DAYS and (product := left_k[::2].mean(axis=0) * left_k[1::2].mean(axis=0)).count():
            yield {
                "tuning": name,
                "platform": panel.keys["platform"],
                "first_day": days[0],
                "last_day": days[-1],
                "days": len(days),
                # Alternate days share the bias and not the sampling error.
                "left_k": np.sqrt(max(product.mean(), 0)),
                "sampling_k": np.sqrt((left_k.var(axis=0, ddof=1) / left_k.count(axis=0)).mean()),
                "in_training": bool(days[0] <= trained[1] and days[-1] >= trained[0]),
                "simulated": panel.simulated,
            }


def stale(windows: list[Row]) -> Row | None:
    """If the last window leaves twice what those of the training did, beyond doubt."""
    usual_k = np.sqrt(np.mean([each["left_k"] ** 2 for each in windows if each["in_training"]] or [0]))
    grown = [each["left_k"] > max(2 * usual_k, usual_k + _LEAST_GROWTH_K, 2 * each["sampling_k"]) for each in windows]
    if not (grown and grown[-1]):
        return None
    since, last = windows[max((index + 1 for index, each in enumerate(grown) if not each), default=0)], windows[-1]
    return {
        "kind": "stale",
        "time": since["first_day"],
        "size": last["left_k"],
        "severity": "considerable",
        "evidence": f"the tuning {last['tuning']} leaves {last['left_k']:.2f} K RMS, and left {usual_k:.2f} K on its "
        "own days",
    }
