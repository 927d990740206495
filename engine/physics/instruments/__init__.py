"""The sounders that obscalc knows. Each is one `Instrument`, in a module of its own."""

import re

from ....errors import ObscalcError
from .airs import AIRS
from .cris import CRIS, CRIS_FSR
from .definition import Instrument
from .iasi import IASI

__all__ = ["DEFAULT_INSTRUMENT", "INSTRUMENTS", "Instrument", "instrument_named", "instruments_on", "platform_name"]

INSTRUMENTS = {each.name: each for each in (IASI, AIRS, CRIS, CRIS_FSR)}
# What a recipe or a call means if it names none, since the first release knew no other.
DEFAULT_INSTRUMENT = IASI

_OTHER_NAMES = {"crisnsr": CRIS}


def _bare(spelling: str) -> str:
    return re.sub(r"[\s_-]", "", spelling).lower()


def instrument_named(name: str | None) -> Instrument:
    """In any case of letters. None is the default instrument."""
    if name is None:
        return DEFAULT_INSTRUMENT
    known = _OTHER_NAMES | {_bare(each.name): each for each in INSTRUMENTS.values()}
    if _bare(name) not in known:
        raise ObscalcError(f"There is no instrument {name!r}. Choose from {', '.join(INSTRUMENTS)}.")
    return known[_bare(name)]


def platform_name(spelling: str) -> str:
    """'Metop-B' for 'METOP B', 'M01' and the like. A name that no instrument knows is kept as it is."""
    bare = _bare(spelling)
    for instrument in INSTRUMENTS.values():
        for name, spellings in instrument.platforms.items():
            if bare in spellings:
                return name
    return spelling.strip()


def instruments_on(platform: str) -> list[Instrument]:
    """Those that this platform carries, by its name as `platform_name` gives it."""
    return [each for each in INSTRUMENTS.values() if platform in each.platforms]
