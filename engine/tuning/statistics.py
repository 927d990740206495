"""All that a tuning learns of OBS−CALC, in one pass over the scenes."""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from ..physics.arrays import Booleans, Floats, Integers
from ..physics.moments import Moments
from ..physics.spectra import NO_CHANNELS
from .bias import BiasSums, Group
from .covariance import CovarianceSums
from .gaussianity import Histograms
from .patterns import Patterns


class PlatformStatistics:
    def __init__(self, channel_count: int) -> None:
        self.training, self.held_out, self.noise_squared = (Moments(channel_count) for _ in range(3))
        self.histograms = Histograms(channel_count)


class DepartureStatistics:
    def __init__(
        self,
        bias_by: Collection[str],
        patterns: Patterns,
        full_channels: Integers | None = None,
        excluded: Integers = NO_CHANNELS,
    ) -> None:
        """The `excluded` channels get a bias and a deviation, and have no part in the covariance."""
        self._excluded = excluded
        channel_count = patterns.instrument.channel_count
        self.by_platform: dict[str, PlatformStatistics] = defaultdict(lambda: PlatformStatistics(channel_count))
        self.biases, self.covariance = BiasSums(bias_by, channel_count), CovarianceSums(patterns, full_channels)

    def add(self, scenes: Sequence[Group], departures_k: Floats, noise_k: Floats, held_out: Booleans) -> None:
        """Some scenes, in their order. The spectra are (scene, channel)."""
        platforms = np.array([str(scene.platform) for scene in scenes])
        for name in dict.fromkeys(platforms.tolist()):
            platform = self.by_platform[name]
            is_own = platforms == name
            if (is_own & held_out).any():
                platform.held_out.add_rows(departures_k[is_own & held_out])
            if (is_own & ~held_out).any():
                own_k = departures_k[is_own & ~held_out]
                platform.training.add_rows(own_k)
                platform.histograms.add(own_k)
                platform.noise_squared.add_rows(np.square(noise_k[is_own & ~held_out]))
        training = np.flatnonzero(~held_out)
        if len(training):
            new_k = np.array([self.biases.add(scenes[index], departures_k[index]) for index in training.tolist()])
            new_k[:, self._excluded - 1] = np.nan
            self.covariance.add(new_k, noise_k[training])
