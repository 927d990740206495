"""All that a tuning learns of OBS−CALC, a scene at a time."""

from collections import defaultdict
from collections.abc import Collection

import numpy as np

from ..physics.arrays import Floats, Integers
from ..physics.moments import Moments
from ..physics.spectra import NO_CHANNELS, without_channels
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

    def add(self, scene: Group, departure_k: Floats, noise_k: Floats, held_out: bool = False) -> None:
        platform = self.by_platform[str(scene.platform)]
        if held_out:
            platform.held_out.add(departure_k)
            return
        platform.training.add(departure_k)
        platform.noise_squared.add(np.square(noise_k))
        platform.histograms.add(departure_k)
        self.covariance.add(without_channels(self.biases.add(scene, departure_k), self._excluded), noise_k)
