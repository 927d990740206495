"""What AIRS's formats share."""

import numpy as np

from ...engine.physics.arrays import Floats, Integers
from ...engine.physics.instruments.airs import AIRS
from ...errors import BadInput

PLATFORM = "Aqua"
_CENTRE_TOLERANCE = 0.1  # cm⁻¹; the centres drift by about 0.01, and neighbours are at least 0.23 apart
LEVEL_1C_CHANNELS = 2645
LEVEL_1C = "those of Level 1C, which has other channel numbers and fills in bad channels. Give Level 1B"


def check_centres(channels: Integers, wavenumbers: Floats) -> None:
    """A file's own wavenumbers, in cm⁻¹ and NaN where it has none, show whether it numbers channels as Level 1B."""
    expected = AIRS.wavenumber_of(channels)
    if len(wrong := np.flatnonzero(np.abs(wavenumbers - expected) > _CENTRE_TOLERANCE)):
        first = wrong[0]
        raise BadInput(
            f"its channel {channels[first]} is at {wavenumbers[first]:.2f} cm⁻¹, "
            f"and that of AIRS Level 1B at {expected[first]:.2f} cm⁻¹."
        )
