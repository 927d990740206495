"""The averaging kernels of stored profiles: a retrieval's own, or those that a user gave for a product."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
from scipy.linalg import block_diag

from ....sql.columns import arrays_of
from ....sql.snapshot import Snapshot
from ...physics.arrays import Floats, Integers
from ...physics.vertical import surface_level
from ...retrieval.basis import Basis
from ...validation.kernel_stacks import KernelStack
from ...validation.smoothing import Kernel
from ...validation.stacks import rows_alike
from ..retrieval.store import read_basis

KernelOf = Callable[[str], Kernel | None]

_OF_RETRIEVALS = """
SELECT profile_id, surface_pressure_hpa, skin_temperature_k - prior_skin_temperature_k AS skin_change_k, pressure_hpa,
       prior_temperature_k, prior_specific_humidity, ozone_ppmv, prior_ozone_ppmv, averaging_kernel
FROM stored.retrievals JOIN stored.profiles USING (profile_id) SEMI JOIN wanted USING (profile_id)
WHERE profile_id BETWEEN $first AND $last
"""
_OF_PRODUCTS = """
SELECT pressure_hpa, prior_temperature_k, prior_specific_humidity, temperature_kernel, log_humidity_kernel
FROM stored.product_kernels WHERE id IN (SELECT id FROM wanted) ORDER BY id
"""


def kernel_ids(snapshot: Snapshot, source: str) -> dict[str, str]:
    """By profile of a product, the row of the user's table that holds its kernel."""
    rows = snapshot.frame("SELECT profile_id, kernel_id FROM product_kernels WHERE source = $source", source=source)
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


class RetrievalKernels:
    """Those of some profiles. Each is put on levels only if it is asked for, since it is ten times larger there."""

    def __init__(self, snapshot: Snapshot, basis: Basis, profile_ids: Iterable[str]) -> None:
        ids = sorted(set(profile_ids))
        stored = snapshot.arrow(_OF_RETRIEVALS, wanted=pa.table({"profile_id": ids}), first=ids[0], last=ids[-1])
        columns = [column.to_pylist() for column in stored.columns[1:3]]
        columns += map(arrays_of, stored.columns[3:-1])
        columns.append(_matrices_of(stored["averaging_kernel"], basis.vectors.shape[1]))
        self._basis = basis
        self._rows = dict(zip(stored["profile_id"].to_pylist(), zip(*columns, strict=True), strict=True))

    def __call__(self, profile_id: str) -> Kernel:
        return _retrieval_kernel(self._basis, *self._rows[profile_id])

    def stacks(self, profile_ids: Sequence[str]) -> Iterator[tuple[Integers, KernelStack]]:
        """Each comes with the places of its profiles among these."""
        rows = [self._rows[key] for key in profile_ids]
        for places in rows_alike(surface_level(row[0]) for row in rows):
            columns = map(np.array, zip(*(rows[place] for place in places), strict=True))
            surface_hpa, skin_change_k, pressure_hpa, prior_k, prior_specific, ozone, prior_ozone, in_basis = columns
            prior = np.hstack([prior_k, np.log(prior_specific)])
            others = np.column_stack([skin_change_k, np.log(ozone / prior_ozone)])
            factors = self._basis.to_and_from_levels(surface_hpa[0])
            yield places, KernelStack(pressure_hpa, prior, others, in_basis, *factors)


def retrieval_kernels(snapshot: Snapshot, version_id: str, profile_ids: Collection[str]) -> KernelOf:
    basis = read_basis(snapshot, version_id)
    if basis is None or not len(profile_ids):
        return lambda _: None
    return RetrievalKernels(snapshot, basis, profile_ids)


def _matrices_of(column: pa.ChunkedArray, size: int) -> list[Floats]:
    """As stored, with no copy."""
    chunks = (chunk.flatten().to_numpy(zero_copy_only=False).reshape(len(chunk), size, size) for chunk in column.chunks)
    return [matrix for chunk in chunks for matrix in chunk]


def _retrieval_kernel(basis: Basis, surface_hpa: float, skin_change_k: float, *lists: Floats) -> Kernel:
    pressure_hpa, prior_k, prior_specific, ozone, prior_ozone, in_basis = lists
    count = 2 * len(pressure_hpa)
    matrix = basis.kernel_on_levels(in_basis.astype(float), surface_hpa)[:count]
    others = np.r_[skin_change_k, np.log(ozone / prior_ozone)]
    return Kernel(pressure_hpa, np.r_[prior_k, np.log(prior_specific)], matrix[:, :count], matrix[:, count:] @ others)
