"""The mean of OBS−CALC (Calbet, Eq. 2), overall or by platform, scan position and detector."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..physics.arrays import Floats, Integers
from ..physics.instruments import Instrument
from ..physics.moments import Moments

FEWEST_IN_A_GROUP = 10


class Group(NamedTuple):
    """None stands for all."""

    platform: str | None = None
    scan_position: int | None = None
    detector: int | None = None

    def by(self, keys: Collection[str]) -> "Group":
        return Group(
            self.platform if "platform" in keys else None,
            self.scan_position if "scan" in keys else None,
            self.detector if "detector" in keys else None,
        )


@dataclass(frozen=True)
class Biases:
    keys: Collection[str]
    by_group: Mapping[Group, Floats]  # in K on all channels, NaN where there is none

    @classmethod
    def none(cls, instrument: Instrument) -> "Biases":
        return cls((), {Group(): np.zeros(instrument.channel_count)})

    def of(self, scene: Group) -> Floats | None:
        """That of its group, or else of its platform. None for a platform that the tuning never saw."""
        group = scene.by(self.keys)
        return self.by_group.get(group, self.by_group.get(Group(group.platform)))


class BiasSums:
    def __init__(self, keys: Collection[str], channel_count: int) -> None:
        self._keys = keys
        self._groups: dict[Group, Moments] = defaultdict(lambda: Moments(channel_count))

    def add(self, scene: Group, departure_k: Floats) -> Floats:
        """Returns what was new to the scene's group, for the covariance."""
        group = scene.by(self._keys)
        new_k = self._groups[Group(group.platform)].add(departure_k)
        return new_k if group == Group(group.platform) else self._groups[group].add(departure_k)

    def counts_and_biases_k(self) -> dict[Group, tuple[Integers, Floats]]:
        """A group with few scenes in a channel takes its platform's there, and is left out if that is so of all."""
        result = {}
        for group, own in self._groups.items():
            wider, enough = self._groups[Group(group.platform)], own.count >= FEWEST_IN_A_GROUP
            if own is wider or enough.any():
                result[group] = np.where(enough, own.count, wider.count), np.where(enough, own.mean, wider.mean)
        return result
