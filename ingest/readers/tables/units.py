"""The unit that a table gives for a column, as a conversion to the archive's. Pint does the parsing."""

import re
import unicodedata
from functools import cache
from typing import Any

from ....engine.physics.gases import OZONE_PPMV_PER_KG_KG

Conversion = tuple[float, float]  # a factor, then an offset

# Pint takes mb for millibarn, and lacks the others.
_DEFINITIONS = ("mb = millibar", "gpm = meter", "ppmv = micromole / mole", "ppbv = nanomole / mole", "fraction = 1")
_DEGREES = re.compile(r"^(?:deg(?:rees?)?|°|o(?=[CF]$))[ .]*", re.IGNORECASE)
_ABOVE_THE_SEA = re.compile(r" ?(?:a\.?m?\.?s\.?l\.?|msl|above (?:mean )?sea level)$", re.IGNORECASE)
_BARE_EXPONENT = re.compile(r"(?<=[A-Za-z])(?=-\d)")  # CF writes kg-1
_FACTOR = r"(?:[^\W\d]+|[%°])(?:(?:\^|\*\*)-?\d)?"
_PRODUCT = re.compile(rf"{_FACTOR}(?:(?: ?[/*·] ?|[ .]){_FACTOR}){{0,3}}")  # Pint would work out any sum
_SIDES = {"latitude": {"north": 1, "south": -1}, "longitude": {"east": 1, "west": -1}}
_BY_ENDING = {"k": "kelvin", "hpa": "hPa", "m": "meter", "s": "second", "deg": "degree", "pct": "percent"}


@cache
def _registry() -> Any:
    import pint  # it takes half a second, which a table with the archive's own headings never pays

    registry: Any = pint.UnitRegistry()
    for definition in _DEFINITIONS:
        registry.define(definition)
    return registry


@cache
def conversion(unit: str, name: str) -> Conversion | None:
    """None if it is no unit of that column, or leaves a doubt, as ppm does between mass and volume.

    `unit` is as the table spells it, and `name` is the archive's name of the column, which ends in its unit.
    """
    text = " ".join(unicodedata.normalize("NFKC", unit).replace("−", "-").replace("_", " ").split())
    if name in _SIDES:
        return _of_position(text, _SIDES[name])
    if name in ("specific_humidity", "mixing_ratio_kg_kg"):
        return (1.0, 0.0) if text == "1" else _of_ratio(text, {"[mass]": 1.0})
    if name == "ozone_ppmv":
        return _of_ratio(text, {"[mass]": OZONE_PPMV_PER_KG_KG, "[substance]": 1e6, "[length] ** 3": 1e6})
    target = "fraction" if name.endswith("_fraction") else _BY_ENDING.get(name.rpartition("_")[2])
    if target == "kelvin":
        scale = _DEGREES.sub("", text).strip("()")
        found = _converted(f"deg{scale.upper()}" if len(scale) == 1 else scale, target)
        return (found[0], 0.0) if found and "uncertainty" in name else found
    if target in ("percent", "fraction"):
        share = re.sub(r"^(1|0 ?- ?1)$", "fraction", re.sub(r"(?i) ?rh ?", "", text).replace("pct", "%"))
        return _converted(share, target) if _first_unit(share) in ("percent", "fraction") else None
    if target == "degree":
        return _of_angle(text)
    return _converted(_ABOVE_THE_SEA.sub("", text), target) if target else None


def _of_angle(text: str) -> Conversion | None:
    """To Pint any ratio is an angle."""
    return _converted(text, "degree") if _first_unit(text) in ("degree", "radian") else None


def _of_position(text: str, signs: dict[str, int]) -> Conversion | None:
    text = text.lower().removeprefix("decimal ")
    for side, sign in signs.items():
        if match := re.fullmatch(rf"(|°|deg|degrees?)[ .]*(?:{side}|{side[0]})", text):
            return _of_angle(match[1] or "degree") and (float(sign), 0.0)
    return _of_angle(text)


def _of_ratio(text: str, factors: dict[str, float]) -> Conversion | None:
    """`factors` are by what it is a ratio of. That cancels in the whole unit, so its first part must tell."""
    first = _first_unit(text)
    found = _converted(text, "fraction")
    if first is None or found is None:
        return None
    measure = "[substance]" if first in ("ppmv", "ppbv") else str(_registry().Unit(first).dimensionality)
    return (float(f"{found[0] * factors[measure]:.15g}"), 0.0) if measure in factors else None


def _first_unit(text: str) -> str | None:
    units = _readings(re.split(r"[ /*·.]", text)[0].lower())
    return str(units[0]) if units else None


def _readings(text: str) -> list[Any]:
    """As it is written, and as if its case were lost: HPA, hpa and MB are pressures."""
    text = _BARE_EXPONENT.sub("^", text)
    if not _PRODUCT.fullmatch(text):
        return []
    lower = text.lower()
    units = []
    for spelling in (text, lower, lower.replace("pa", "Pa").replace("hg", "Hg")):
        try:
            units.append(_registry().parse_units(spelling.replace(".", " ")))
        except Exception:  # Pint's parser lets many kinds through
            continue
    return units


def _converted(text: str, target: str) -> Conversion | None:
    for unit in _readings(text):
        if unit.is_compatible_with(target):
            offset, far = (_registry().Quantity(value, unit).to(target).magnitude for value in (0.0, 1e9))
            return float(f"{(far - offset) / 1e9:.15g}"), round(offset, 12)
    return None
