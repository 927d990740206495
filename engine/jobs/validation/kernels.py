"""The averaging kernels of stored profiles: a retrieval's own, or those that a user gave for a product."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.linalg import block_diag

from ....sql.columns import arrays_of
from ....sql.files import row_groups_with
from ....sql.snapshot import Snapshot
from ...physics.arrays import Floats, Integers
from ...physics.vertical import surface_level
from ...retrieval.basis import Basis
from ...validation.kernel_stacks import KernelStack
from ...validation.smoothing import Kernel
from ...validation.stacks import rows_alike
from ..retrieval.store import read_basis
from .recipe import ValidationRecipe

KernelOf = Callable[[str], Kernel | None]

_OF_RETRIEVED_PROFILES = """
SELECT profile_id, fov_id, surface_pressure_hpa, skin_temperature_k, pressure_hpa, ozone_ppmv
FROM {source} SEMI JOIN wanted USING (profile_id) WHERE profile_id BETWEEN $first AND $last
"""
_PRIORS = ["prior_temperature_k", "prior_specific_humidity", "prior_ozone_ppmv"]
_HAS_KERNELS = "SELECT 1 FROM stored.product_kernels WHERE source = $source LIMIT 1"
_KERNEL_IDS = """
SELECT profile_id, kernel_id FROM product_kernels WHERE source = $source AND profile_id BETWEEN $first AND $last
"""
_OF_PRODUCTS = """
SELECT pressure_hpa, prior_temperature_k, prior_specific_humidity, temperature_kernel, log_humidity_kernel
FROM stored.product_kernels WHERE id IN (SELECT id FROM wanted) ORDER BY id
"""


def kernel_ids(snapshot: Snapshot, source: str, profile_ids: "pd.Series[str]") -> dict[str, str]:
    """For those of a product's profiles that have a kernel, the row of the user's table that holds it."""
    if profile_ids.empty or not snapshot.column(_HAS_KERNELS, source=source):
        return {}
    rows = snapshot.frame(_KERNEL_IDS, source=source, first=profile_ids.min(), last=profile_ids.max())
    return dict(zip(rows["profile_id"], rows["kernel_id"], strict=True))


def product_kernels(snapshot: Snapshot, ids: dict[str, str]) -> KernelOf:
    """`ids` is part of what `kernel_ids` gave."""
    wanted = sorted(set(ids.values()))
    if not wanted:
        return lambda _: None
    stored = snapshot.arrow(_OF_PRODUCTS, wanted=pa.table({"id": wanted}))
    kernels = dict(zip(wanted, map(_product_kernel, *map(arrays_of, stored.columns)), strict=True))
    return lambda profile_id: kernels.get(ids.get(profile_id, ""))


def _product_kernel(pressure_hpa: Floats, temperature_k: Floats, specific: Floats, *matrices: Floats) -> Kernel | None:
    count = len(pressure_hpa)
    priors = (temperature_k, np.log(specific))
    if not any(map(len, matrices)):
        return None
    return Kernel(
        pressure_hpa,
        np.concatenate(
            [prior if len(own) else np.full(count, np.nan) for prior, own in zip(priors, matrices, strict=True)]
        ),
        block_diag(*(own.reshape(count, count) if len(own) else np.zeros((count, count)) for own in matrices)),
    )


class _Retrieved(NamedTuple):
    surface_hpa: float
    skin_change_k: float
    pressure_hpa: Floats
    ozone_ppmv: Floats
    prior_k: Floats
    prior_specific: Floats
    prior_ozone_ppmv: Floats
    in_basis: Floats


class RetrievalKernels:
    """Those of some profiles. Each is put on levels only if it is asked for, since it is ten times larger there."""

    def __init__(self, snapshot: Snapshot, basis: Basis, profile_ids: Iterable[str]) -> None:
        self._basis = basis
        self._by_id = dict(_read_retrieved(snapshot, sorted(set(profile_ids)), basis.vectors.shape[1]))

    def __call__(self, profile_id: str) -> Kernel:
        own = self._by_id[profile_id]
        count = 2 * len(own.pressure_hpa)
        matrix = self._basis.kernel_on_levels(own.in_basis.astype(float), own.surface_hpa)[:count]
        prior = np.r_[own.prior_k, np.log(own.prior_specific)]
        others = np.r_[own.skin_change_k, np.log(own.ozone_ppmv / own.prior_ozone_ppmv)]
        return Kernel(own.pressure_hpa, prior, matrix[:, :count], matrix[:, count:] @ others)

    def stacks(self, profile_ids: Sequence[str]) -> Iterator[tuple[Integers, KernelStack]]:
        """Each comes with the places of its profiles among these."""
        rows = [self._by_id[key] for key in profile_ids]
        for places in rows_alike(surface_level(row.surface_hpa) for row in rows):
            stacked = _Retrieved._make(map(np.array, zip(*(rows[place] for place in places), strict=True)))
            prior = np.hstack([stacked.prior_k, np.log(stacked.prior_specific)])
            others = np.column_stack([stacked.skin_change_k, np.log(stacked.ozone_ppmv / stacked.prior_ozone_ppmv)])
            factors = self._basis.to_and_from_levels(rows[places[0]].surface_hpa)
            yield places, KernelStack(stacked.pressure_hpa, prior, others, stacked.in_basis, *factors)


def kernels_of(
    snapshot: Snapshot, recipe: ValidationRecipe, pairs: pd.DataFrame, basis: Basis | None = None
) -> KernelOf:
    """Those of the pairs' tests. Whoever has read the retrieval's basis can give it."""
    if not recipe.retrieval:
        return product_kernels(snapshot, dict(pairs[["test_profile_id", "kernel_id"]].dropna().to_numpy()))
    basis = basis or read_basis(snapshot, recipe.retrieval)
    if basis is None or pairs.empty:
        return lambda _: None
    return RetrievalKernels(snapshot, basis, pairs["test_profile_id"].tolist())


def _read_retrieved(snapshot: Snapshot, ids: list[str], size: int) -> Iterator[tuple[str, _Retrieved]]:
    """By profile. The kernels are long lists, which Arrow reads quicker than DuckDB."""
    profiles = snapshot.arrow(
        _OF_RETRIEVED_PROFILES.format(source=snapshot.between("profiles", ids[0], ids[-1])),
        wanted=pa.table({"profile_id": ids}),
        first=ids[0],
        last=ids[-1],
    )
    keys, fov_ids, *numbers = (column.to_pylist() for column in profiles.columns[:4])
    by_id = dict(zip(keys, zip(*numbers, *map(arrays_of, profiles.columns[4:]), strict=True), strict=True))
    fov_ids.sort()
    names = ["profile_id", "prior_skin_temperature_k", *_PRIORS, "averaging_kernel"]
    for path in snapshot.files_between("retrievals", fov_ids[0], fov_ids[-1]):
        for group in row_groups_with(snapshot.folder / path, "fov_id", fov_ids, names):
            priors = zip(*(arrays_of(group[name]) for name in _PRIORS), strict=True)
            heads = (column.to_pylist() for column in group.columns[:2])
            for key, prior_skin_k, prior, kernel in zip(*heads, priors, group["averaging_kernel"], strict=True):
                if key in by_id:
                    surface_hpa, skin_k, *levels = by_id[key]
                    in_basis = kernel.values.to_numpy(zero_copy_only=False).reshape(size, size)
                    copies = map(np.copy, (*prior, in_basis))  # a view would keep its whole group
                    yield key, _Retrieved(surface_hpa, skin_k - prior_skin_k, *levels, *copies)
