"""BUFR messages as whole arrays, which is several times quicker than asking for each key."""

import math
import mmap
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...engine.physics.arrays import Booleans, Floats, Integers
from ...errors import BadInput
from .. import limits
from .codes import eccodes
from .framing import LOST_MESSAGE, hides_a_message

MESSAGE_START = re.compile(rb"BUFR(...)[\x02-\x04]", re.DOTALL)
_MISSING_BELOW = -1e99
_YEAR = 4001  # month, day, hour, minute and second follow it in Table B
_FEWEST_COMPRESSED_BITS = 7  # of an element that is the same in all subsets
_SEQUENCE_DESCRIPTORS = 1000  # allowed for each sequence, whose length is not known until it is unrolled
_MISFIT = "its values do not fit its descriptors"


@dataclass(frozen=True)
class Subsets:
    """Subsets that share one sequence of descriptors."""

    descriptors: Integers
    values: Floats  # (subset, descriptor), NaN where missing
    texts: Mapping[str, NDArray[np.str_]]  # by ecCodes key and subset
    correction: int  # 0 for the first issue of a message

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
        texts = {key: each[keep] for key, each in self.texts.items()}
        return Subsets(self.descriptors, self.values[keep], texts, self.correction)

    def text(self, key: str) -> str | None:
        """Of the first subset."""
        given = str(self.texts[key][0]).strip() if key in self.texts else ""
        return given if given.strip("/-? ") and given.isascii() and given.isprintable() else None

    def times(self) -> NDArray[np.datetime64]:
        """NaT where it is no valid time. Older templates have no seconds, and some reports no minutes."""
        year, month, day, hour = (self.first(descriptor) for descriptor in range(_YEAR, _YEAR + 4))
        minute, second = (np.nan_to_num(self.first(descriptor)) for descriptor in (_YEAR + 4, _YEAR + 5))
        valid = (
            (year >= 1900) & (year <= 2100) & (month >= 1) & (month <= 12) & (day >= 1) & (hour <= 24) & (minute < 60)
        )
        months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(int).astype("datetime64[M]")
        dates = months + np.where(valid, day - 1, 0).astype(int).astype("timedelta64[D]")
        of_day_ms = np.where(
            valid & (dates < months + 1), np.round(1000 * (3600 * hour + 60 * minute + second)), np.nan
        )
        return np.asarray(dates + of_day_ms.astype("timedelta64[ms]"), "datetime64[us]")


def category(message: bytes) -> int | None:
    """Its number in Table A, from the start of a message."""
    offset = 18 if message[7:8] == b"\x04" else 16
    return message[offset] if len(message) > offset else None


def messages(path: Path) -> Iterator[tuple[int, bytes]]:
    """Each message with its offset, past any GTS heading or padding. One that is damaged comes as it is."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        position = 0
        sound_until: int | None = 0  # None after a damaged message, whose remains follow
        while (start := content.find(b"BUFR", position)) >= 0:
            header = content[start : start + 8]
            if len(header) == 8 and not MESSAGE_START.match(header):
                position = start + 4
                continue
            message = content[start : start + max(int.from_bytes(header[4:7]), 8)]
            if sound_until is not None and hides_a_message(content, sound_until, start, b"BUFR"):
                yield sound_until, b""
            yield start, message
            sound_until = start + len(message) if _is_whole(message) else None
            position = sound_until or start + 4
        if sound_until is not None and hides_a_message(content, sound_until, len(content), b"BUFR"):
            yield sound_until, b""


def _is_whole(message: bytes) -> bool:
    return len(message) == int.from_bytes(message[4:7]) and message.endswith(b"7777")


def decode(message: bytes, text_keys: Iterable[str] = ()) -> list[Subsets]:
    if not _is_whole(message):
        raise BadInput("it is cut short" if message else LOST_MESSAGE)
    library, handle = eccodes(), None
    try:
        handle = library.codes_new_from_message(message)
        _check_size(handle, len(message))
        library.codes_set(handle, "skipExtraKeyAttributes", 1)
        library.codes_set(handle, "unpack", 1)
        keys = ("numberOfSubsets", "compressedData", "updateSequenceNumber")
        count, compressed, correction = (library.codes_get(handle, key) for key in keys)
        texts = {key: given for key in text_keys if (given := _texts(handle, key, count)) is not None}
        template = library.codes_get_array(handle, "expandedDescriptors")
        values = library.codes_get_array(handle, "numericValues")
    except library.CodesInternalError as error:
        raise BadInput(f"ecCodes cannot decode it ({error})") from None
    finally:
        if handle is not None:
            library.codes_release(handle)
    values = np.where(values < _MISSING_BELOW, np.nan, values)
    groups, position = list[Subsets](), 0
    # Compressed subsets all repeat alike. Plain ones can each have their own number of levels.
    for subsets in [count] if compressed else [1] * count:
        descriptors = _expand(template, values[position:])
        part = values[position : position + subsets * len(descriptors)]
        if not len(part) or len(part) != subsets * len(descriptors):
            raise BadInput(_MISFIT)
        own = {key: each[len(groups) :][:subsets] for key, each in texts.items()}
        groups.append(Subsets(descriptors, part.reshape(subsets, -1), own, correction))
        position += len(part)
    if position != len(values):
        raise BadInput(_MISFIT)
    return groups


def _check_size(handle: Any, message_bytes: int) -> None:
    """ecCodes makes room for all that a message declares, and aborts the process if there is none."""
    library = eccodes()
    limits.BUFR_SUBSETS.check(subsets := library.codes_get(handle, "numberOfSubsets"))
    limits.BUFR_DESCRIPTORS.check(_unrolled_length(library.codes_get_array(handle, "unexpandedDescriptors").tolist()))
    if library.codes_get(handle, "compressedData"):  # otherwise every value takes room in the message
        template = library.codes_get_array(handle, "expandedDescriptors")
        is_delayed = (template // 100_000 == 1).any()
        limits.VALUES.check(subsets * (8 * message_bytes // _FEWEST_COMPRESSED_BITS if is_delayed else len(template)))


def _unrolled_length(descriptors: list[int]) -> int:
    """With each fixed replication (1XXYYY: the next XX descriptors, YYY times) written out."""
    length, replications = 0, list[tuple[int, int]]()  # the last place of each, and its count
    for place, descriptor in enumerate(descriptors):
        replications = [(last, times) for last, times in replications if place <= last]
        if descriptor // 100_000 == 1:
            replications.append((place + descriptor // 1000 % 100, descriptor % 1000 or 1))
        else:
            own = _SEQUENCE_DESCRIPTORS if descriptor // 100_000 == 3 else 1
            length += own * math.prod(times for _, times in replications)
    return length


def _texts(handle: Any, key: str, subsets: int) -> NDArray[np.str_] | None:
    """ecCodes gives one value where all subsets have the same."""
    try:
        given = eccodes().codes_get_string_array(handle, key) if eccodes().codes_is_defined(handle, key) else []
    except UnicodeError:
        return None
    return np.broadcast_to(given, subsets) if len(given) in (1, subsets) else None


def _expand(template: Integers, values: Floats) -> Integers:
    """Unroll the delayed replications (1XX000, then a count), which ecCodes leaves folded."""
    folds = np.flatnonzero(template // 100_000 == 1)
    if not len(folds):
        return template
    fold = folds[0]
    if fold >= len(values) or not values[fold] >= 0:
        raise BadInput(_MISFIT)
    end = fold + 2 + template[fold] // 1000 % 100
    parts, used = [template[:fold], template[fold + 1 : fold + 2]], fold + 1
    body, repeats = template[fold + 2 : end], min(int(values[fold]), len(values))
    is_nested = (body // 100_000 == 1).any()
    for _ in range(repeats if is_nested else 1):
        parts.append(_expand(body, values[used:]) if is_nested else np.tile(body, repeats))
        used += len(parts[-1])
    return np.concatenate([*parts, _expand(template[end:], values[used:])])
