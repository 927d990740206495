"""The forward model on one core beside its plain NumPy twin, its Jacobians' accuracy, and collocation beside
brute force.

    python benchmarks/speed.py
"""

import sys
import timeit
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from obscalc.engine.collocation.search import Points, find_pairs
from obscalc.engine.forward.model import shipped_model

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.brute_force import distances_and_lags
from support.files import sea_scene
from support.jacobians import SCENES, jacobian_errors, plain_radiance


def report(what, work, repeats, each=1):
    work()
    ms = np.array(timeit.repeat(work, number=1, repeat=repeats)) * 1000 / each
    print(f"{what:<52}median {np.median(ms):9.2f} ms, best {ms.min():9.2f} ms")


def forward_model():
    model, scene = shipped_model(), sea_scene()
    print(f"{len(model.nodes.wavenumber)} nodes for {len(model.channels)} channels")
    report("One spectrum", lambda: model.radiance(scene), 2000)
    report("One spectrum in a batch of 32", lambda: model.radiances([scene] * 32), 60, each=32)
    report("One spectrum with Jacobians, at the nodes", lambda: model.nodes.jacobians(scene), 1000)
    report("One spectrum in plain NumPy", lambda: plain_radiance(scene), 10)
    for name, checked in SCENES.items():
        errors = jacobian_errors(checked, levels=range(0, 80, 5))
        print(f"Jacobians, {name}:", ", ".join(f"{variable} {error:.0e}" for variable, error in errors.items()))


def collocation():
    random = np.random.default_rng(0)

    def anywhere(count):
        time = np.datetime64("2020-01-01T00:00:00") + np.sort(random.integers(0, 86_400, count))
        return Points(time, np.degrees(np.arcsin(random.uniform(-1, 1, count))), random.uniform(-180, 180, count))

    footprints, launches = anywhere(50_000), anywhere(1_500)

    def brute_force():
        distance_km, lag_minutes = distances_and_lags(footprints, launches)
        return np.nonzero((distance_km <= 100) & (np.abs(lag_minutes) <= 180))

    pairs = find_pairs(footprints, launches, 100, 180)
    print(
        len(pairs.first), "pairs; the same as brute force:", np.array_equal([pairs.first, pairs.second], brute_force())
    )
    report("50,000 footprints with 1,500 launches", lambda: find_pairs(footprints, launches, 100, 180), 5)
    report("The same by brute force", brute_force, 1)


if __name__ == "__main__":
    with threadpool_limits(1):
        forward_model()
        collocation()
