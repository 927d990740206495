"""A few hundred of a fast model's nodes, which stand for all those of its long and mid wave.

Each block of channels has nodes of its own, but the air has too few ways to vary for so many to be independent.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ...errors import ObscalcError
from ..physics.arrays import Floats, Integers
from ..physics.axes import principal_axes
from ..physics.instruments import Instrument
from ..physics.spectra import long_and_mid_wave
from .ancillary import DATA
from .kernel import TILE
from .model import Block, FastModel, shipped_model

_RIDGE = 1e-6  # of a node's radiance; keeps weights from amplifying float32 rounding


@dataclass(frozen=True)
class Thinning:
    whole: FastModel  # on the usable channels of bands 1 and 2
    kept: Integers  # among its nodes
    to_all_nodes: Floats  # (kept node, node)
    spread: Floats  # (direction, kept node): a root of the covariance of radiance over all skies and surfaces
    examples: Floats  # (scene, kept node): the radiances of some of those

    def covers(self, channels: Integers) -> bool:
        return bool(np.isin(channels, self.whole.channels).all())

    def model(self, channels: Integers) -> FastModel:
        """One block, on the kept nodes."""
        weights = self.whole.to_channels(self.to_all_nodes)[:, np.searchsorted(self.whole.channels, channels)]
        coefficients = np.concatenate([block.coefficients for block in self.whole.blocks], axis=-1)
        block = Block(channels, self.whole.nodes.wavenumber[self.kept], coefficients[..., self.kept], weights)
        return FastModel([block], self.whole.instrument)

    def coarser_model(self, channels: Integers, error_radiance: Floats) -> FastModel:
        """With still fewer nodes, for a use that can stand this much RMS error in each channel."""
        [block] = self.model(channels).blocks
        mean = self.examples.mean(axis=0, dtype=float)
        spread = self.spread.astype(float)
        products = spread.T @ spread + np.outer(mean, mean)
        kept, to_nodes = best_nodes(products, block.weights / error_radiance, 1.0, len(self.kept))
        coarser = Block(channels, block.wavenumber[kept], block.coefficients[..., kept], to_nodes @ block.weights)
        return FastModel([coarser], self.whole.instrument)

    def save(self, folder: Path) -> None:
        np.savez_compressed(
            _path(folder, self.whole.instrument),
            wavenumber=self.whole.nodes.wavenumber,
            kept=self.kept,
            to_all_nodes=self.to_all_nodes.astype(np.float32),
            spread=self.spread.astype(np.float32),
            examples=self.examples.astype(np.float32),
        )

    @classmethod
    def load(cls, folder: Path, model: FastModel) -> "Thinning":
        whole = model.only(long_and_mid_wave(model.instrument))
        path = _path(folder, model.instrument)
        with np.load(path) as stored:
            if not np.array_equal(stored["wavenumber"], whole.nodes.wavenumber):
                raise ObscalcError(f"{path} was made for another fast model. obscalc train-model writes both.")
            return cls(whole, stored["kept"], stored["to_all_nodes"], stored["spread"], stored["examples"])


def best_nodes(products: Floats, to_errors: Floats, enough: float, most: int) -> tuple[Integers, Floats]:
    """Those that stand for all, and the matrix (chosen node, node) that gives all from them.

    `products` are the mean products of the nodes' radiances with one another, and `to_errors` (node, channel) gives the
    channels' errors. Each step takes the node that removes most of their square, until their RMS is under `enough`.
    """
    sizes, axes = principal_axes(to_errors @ to_errors.T / to_errors.shape[1])
    to_errors = axes * np.sqrt(sizes)
    left = products.copy()
    overlaps = products @ to_errors
    too_alike = 1e-11 * np.diag(products)  # what is new in such a node is mostly rounding
    chosen: list[int] = []
    while len(chosen) < most and (np.diag(left) > too_alike).any():
        gains = np.vecdot(overlaps, overlaps) / np.where(np.diag(left) > too_alike, np.diag(left), np.inf)
        best = int(np.argmax(gains))
        chosen.append(best)
        shares = left[:, best] / left[best, best]
        overlaps -= np.outer(shares, overlaps[best])
        left -= np.outer(shares, left[best])
        if len(chosen) % TILE == 0 and np.sum(to_errors * overlaps) < enough**2:  # the kernel takes whole tiles anyway
            break
    kept = np.sort(chosen)
    among_kept = products[np.ix_(kept, kept)]
    return kept, np.linalg.solve(among_kept + _RIDGE**2 * np.diag(np.diag(among_kept)), products[kept])


def _path(folder: Path, instrument: Instrument) -> Path:
    return folder / f"thinned_{instrument.model_file}"


@cache
def shipped_thinning(instrument: Instrument) -> Thinning:
    return Thinning.load(DATA, shipped_model(instrument))
