"""The fast model against the line-by-line code, on the profiles that training never saw.

    python benchmarks/fast_model_accuracy.py DATA CACHE [INSTRUMENT [PROFILES]]

DATA is the folder that `obscalc train-model` reads. A profile costs about two core-minutes, so the figures so
far are printed after every five, and their spectra are kept in the folder CACHE. Empty it when the line-by-line
code changes.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np

from obscalc.engine.forward.ancillary import shipped_ancillary
from obscalc.engine.forward.model import shipped_model
from obscalc.engine.forward.training import sources
from obscalc.engine.forward.training.linebyline import LineShape, line_by_line
from obscalc.engine.forward.training.scenes import checking_scenes
from obscalc.engine.physics.instruments import Instrument, instrument_named
from obscalc.engine.physics.parallel import map_on_cores
from obscalc.engine.physics.planck import brightness_temperature_k

ROUNDS = 20


def main(data: Path, cache: Path, instrument: Instrument, most_profiles: int) -> None:
    model = shipped_model(instrument)
    calculate = partial(line_by_line, sources.read_spectroscopy(data), LineShape.read(data, instrument))
    scenes = checking_scenes(sources.read_profiles(data, test_set=True), shipped_ancillary())
    cache.mkdir(parents=True, exist_ok=True)
    errors_k = []
    for first in range(ROUNDS):
        if len(errors_k) >= most_profiles:
            break
        batch = scenes[first::ROUNDS]
        if not (kept := cache / f"{instrument.name}-twentieth-{first}.npy").exists():
            np.save(kept, np.hstack(list(map_on_cores(partial(calculate, scenes=batch), instrument.blocks))))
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
    data, cache, name, most = [*sys.argv[1:], *("iasi", "100")[len(sys.argv) - 3 :]]
    main(Path(data), Path(cache), instrument_named(name), int(most))
