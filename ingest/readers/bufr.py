"""BUFR messages as whole arrays, which is several times quicker than asking for each key."""

import mmap
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...engine.physics.arrays import Booleans, Floats, Integers
from ...errors import BadInput
from .codes import eccodes

MESSAGE_START = re.compile(rb"BUFR(...)[\x02-\x04]", re.DOTALL)
_MISSING_BELOW = -1e99


@dataclass(frozen=True)
class Subsets:
    """Subsets that share one sequence of descriptors."""

    descriptors: Integers
    values: Floats  # (subset, descriptor), NaN where missing

    def columns(self, descriptor: int) -> Integers:
        return np.flatnonzero(self.descriptors == descriptor)

    def runs(self, *sequence: int) -> Integers:
        """The first column of each place where these descriptors follow one another."""
        starts = self.columns(sequence[0])
        starts = starts[starts + len(sequence) <= len(self.descriptors)]
        return np.asarray(
            starts[(self.descriptors[starts[:, None] + np.arange(len(sequence))] == sequence).all(axis=1)]
        )

    def first(self, descriptor: int) -> Floats:
        """The first occurrence in each subset; NaN if there is none."""
        columns = self.columns(descriptor)
        return self.values[:, columns[0]] if len(columns) else np.full(len(self.values), np.nan)

    def where(self, keep: Booleans) -> "Subsets":
        return Subsets(self.descriptors, self.values[keep])


def messages(path: Path) -> Iterator[tuple[int, bytes]]:
    """Each message with its offset, past any GTS heading or padding. One that is cut short comes as it is."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        position = 0
        while (start := content.find(b"BUFR", position)) >= 0:
            header = content[start : start + 8]
            if len(header) == 8 and not MESSAGE_START.match(header):
                position = start + 4
                continue
            message = content[start : start + max(int.from_bytes(header[4:7]), 8)]
            yield start, message
            position = start + (len(message) if _is_whole(message) else 4)


def _is_whole(message: bytes) -> bool:
    return len(message) == int.from_bytes(message[4:7]) and message.endswith(b"7777")


def decode(message: bytes) -> list[Subsets]:
    if not _is_whole(message):
        raise BadInput("it is cut short")
    library, handle = eccodes(), None
    try:
        handle = library.codes_new_from_message(message)
        library.codes_set(handle, "skipExtraKeyAttributes", 1)
        library.codes_set(handle, "unpack", 1)
        count, compressed = (library.codes_get(handle, key) for key in ("numberOfSubsets", "compressedData"))
        template = library.codes_get_array(handle, "expandedDescriptors")
        values = library.codes_get_array(handle, "numericValues")
    except library.CodesInternalError as error:
        raise BadInput(f"ecCodes cannot decode it ({error})") from None
    finally:
        if handle is not None:
            library.codes_release(handle)
    values = np.where(values < _MISSING_BELOW, np.nan, values)
    groups, position = [], 0
    # Compressed subsets all repeat alike. Plain ones can each have their own number of levels.
    for subsets in [count] if compressed else [1] * count:
        descriptors = _expand(template, values[position:])
        part = values[position : position + subsets * len(descriptors)]
        if len(part) != subsets * len(descriptors):
            raise BadInput("it is not IASI Level 1C or Level 2, or its values do not fit its descriptors")
        groups.append(Subsets(descriptors, part.reshape(subsets, -1)))
        position += len(part)
    return groups


def _expand(template: Integers, values: Floats) -> Integers:
    """Unroll the delayed replications (1XX000, then a count), which ecCodes leaves folded."""
    folds = np.flatnonzero(template // 100_000 == 1)
    if not len(folds):
        return template
    fold = folds[0]
    if fold >= len(values) or not values[fold] >= 0:
        raise BadInput("it is not IASI Level 1C or Level 2, or a count of repeats is missing")
    end = fold + 2 + template[fold] // 1000 % 100
    parts, used = [template[:fold], template[fold + 1 : fold + 2]], fold + 1
    for _ in range(min(int(values[fold]), len(values))):
        parts.append(_expand(template[fold + 2 : end], values[used:]))
        used += len(parts[-1])
    return np.concatenate([*parts, _expand(template[end:], values[used:])])
