"""An instrument as the archive stores it."""

from typing import Any

import numpy as np
import pyarrow as pa

from ..engine.physics.instruments import Instrument
from ..engine.physics.instruments.iasi import IASI


def stored_name(instrument: Instrument) -> str | None:
    """For channel sets and calculations. IASI's have none, which keeps the ids that the first release gave them."""
    return None if instrument is IASI else instrument.name


def definition_row(instrument: Instrument) -> dict[str, Any]:
    """For the table `instruments`."""
    lists: dict[str, Any] = {
        "wavenumbers": instrument.wavenumbers,
        "bands": instrument.bands,
        "usable": instrument.is_usable,
        "noise_correlations": instrument.noise_correlations,
        "apodisation_weights": instrument.apodisation,
    }
    return {"instrument": instrument.name} | {name: pa.array([np.asarray(each)]) for name, each in lists.items()}
