"""A few hundred of a fast model's nodes, which stand for all those of its long and mid wave.

Each block of channels has nodes of its own, but the air has too few ways to vary for so many to be independent.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ...errors import ObscalcError
from ..physics.arrays import Floats, Integers
from ..physics.instruments import Instrument
from ..physics.spectra import long_and_mid_wave
from .ancillary import DATA
from .model import Block, FastModel, shipped_model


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


def _path(folder: Path, instrument: Instrument) -> Path:
    return folder / f"thinned_{instrument.model_file}"


@cache
def shipped_thinning(instrument: Instrument) -> Thinning:
    return Thinning.load(DATA, shipped_model(instrument))
