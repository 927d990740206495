"""The fast model against the line-by-line code, on the profiles that training never saw.

    python benchmarks/fast_model_accuracy.py DATA CACHE

DATA is the folder that `obscalc train-model` reads. A profile costs about two core-minutes, so the figures so
far are printed after every ten, and their spectra are kept in the folder CACHE. Empty it when the line-by-line
code changes.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np

from obscalc.engine.forward.ancillary import shipped_ancillary
from obscalc.engine.forward.model import shipped_model
from obscalc.engine.forward.training import sources
from obscalc.engine.forward.training.linebyline import BLOCKS, line_by_line
from obscalc.engine.forward.training.scenes import checking_scenes
from obscalc.engine.physics.parallel import map_on_cores
from obscalc.engine.physics.planck import brightness_temperature_k

ROUNDS = 10


def main(data: Path, cache: Path) -> None:
    model = shipped_model()
    calculate = partial(line_by_line, sources.read_spectroscopy(data), sources.read_line_shape(data))
    scenes = checking_scenes(sources.read_profiles(data, test_set=True), shipped_ancillary())
    cache.mkdir(parents=True, exist_ok=True)
    errors_k = []
    for first in range(ROUNDS):
        batch = scenes[first::ROUNDS]
        if not (kept := cache / f"round-{first}.npy").exists():
            np.save(kept, np.hstack(list(map_on_cores(partial(calculate, scenes=batch), BLOCKS))))
        exact = np.load(kept)
        fast_k, exact_k = (brightness_temperature_k(model.wavenumber, r) for r in (model.radiances(batch), exact))
        errors_k.extend(fast_k - exact_k)
        median, high, worst = np.percentile(np.sqrt(np.mean(np.square(errors_k), axis=0)), [50, 99, 100])
        print(
            f"{len(errors_k)} profiles: RMS by channel has median {median:.4f} K, "
            f"99th percentile {high:.4f} K, maximum {worst:.4f} K",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
