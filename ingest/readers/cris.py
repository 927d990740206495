"""What CrIS's formats share."""

from ...engine.physics.instruments.cris import CRIS, CRIS_FSR

RESOLUTIONS = (CRIS, CRIS_FSR)
GUARD_CHANNELS = 2  # at each end of each band
GUARDS_LEFT_OUT = "the guard channels at the ends of the bands have no channel numbers, and were left out."
