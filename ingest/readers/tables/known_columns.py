"""Which column of a user's table gives each of the archive's."""

import re
from collections import defaultdict
from dataclasses import dataclass

from ....errors import BadInput
from ...records import ReadOptions
from . import positions
from .cells import Column
from .header import RawTable
from .headings import OF_CHANNELS, TIME_PARTS, Kind, Meaning, UnknownUnit, bare, meaning_of, name_of, understood

_ONLY_FOR_LISTS = ("model", "fov_id", "profile_id")
_UNNAMED = re.compile(r"|__index_level_\d+__")  # the second is how pandas saves the numbers of its rows


@dataclass(frozen=True)
class KnownColumns:
    columns: dict[Meaning, Column]
    ignored: list[str]  # the other headings
    unknown_units: dict[str, str]  # why a column that would have had this name was ignored


def known_columns(raw: RawTable, options: ReadOptions, kind: Kind) -> KnownColumns:
    """Of two columns of `raw` for one thing, one under the archive's own name or named in `options` counts."""
    columns = [column.rename(str(heading).strip()) for heading, column in raw.cells.items()]
    rivals: dict[str, dict[int, Meaning]] = defaultdict(dict)
    unknown_units: dict[str, str] = {}
    for index, column in enumerate(columns):
        try:
            meaning = understood(column.name, raw.units[index] if raw.units else "", options)
        except UnknownUnit as error:
            if meaning_of(column.name, options):
                raise
            unknown_units.setdefault(str(name_of(column.name, options)), str(error))
            continue
        if bare(column.name) == "mm" and "month" in rivals:  # as in YY MM DD hh mm
            meaning = Meaning("minute")
        if meaning and meaning.name in OF_CHANNELS and kind in ("profiles", "kernels"):
            continue
        if meaning and not (kind in ("profiles", "spectra") and meaning.name in _ONLY_FOR_LISTS):
            rivals[meaning.name][index] = meaning

    known: dict[Meaning, Column] = {}
    used = set()
    for name, meanings in rivals.items():
        best = [index for index in meanings if meaning_of(columns[index].name, options)] or list(meanings)
        if len(best) > 1 and name not in TIME_PARTS:
            raise BadInput(
                f"two columns give {name}: '{columns[best[0]].name}' and '{columns[best[1]].name}'. Keep one."
            )
        if len(best) > 1 and not columns[best[0]].equals(columns[best[1]]) and "time" not in rivals:
            raise BadInput(f"two columns give the {name}, and they differ. Keep one.")
        index = best[0]
        known[meanings[index]] = columns[index]
        used.add(index)
        if name in ("latitude", "longitude") and index + 1 < len(columns):
            beside = columns[index + 1]
            signed = None if name_of(beside.name, options) else positions.with_hemispheres(columns[index], beside, name)
            if signed is not None:
                known[meanings[index]] = signed
                used.add(index + 1)
    others = (str(column.name) for index, column in enumerate(columns) if index not in used)
    return KnownColumns(known, [heading for heading in others if not _UNNAMED.fullmatch(heading)], unknown_units)
