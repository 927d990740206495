"""From all the panels of an archive to its trends and alerts."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress

import numpy as np
import pandas as pd

from . import daily
from .alerts import discoveries, weights_for
from .causes import KnownChange, explain
from .findings import Analysed, Findings, Outliers, Thresholds
from .network import network_trends, pooled, sizes_at
from .panel import Panel, Row
from .record import Network

GROUP = ["test", "reference", "platform", "site", "instrument"]

_FEWEST_SITES = 3  # for an alert of the whole network
_LEAST_SHARE_OF_SPECTRA = 0.25  # of the false discovery rate, so that more sites do not blind the instrument's watch


class Analysis:
    """It takes panels one at a time, since all of them together may not fit in memory."""

    def __init__(self, thresholds: Mapping[str, Thresholds], false_discovery_rate: float, open_days: float) -> None:
        """`thresholds` are by variable. A variable that has none gets only trends."""
        self.trends: list[Row] = []
        self.network_trends: list[Row] = []
        self._thresholds = thresholds
        self._rate = false_discovery_rate
        self._open_days = max(open_days, 1)
        self._candidates: list[Row] = []  # drifts and steps, some of them by chance
        self._outliers: dict[tuple[str, int], list[Outliers]] = defaultdict(list)  # by variable and width
        self._days_a_day: dict[tuple[str, int], float] = defaultdict(float)
        self._watched_panels = 0
        self._whole_spectra = 0  # of those panels
        self._of_sites: list[Analysed] = []
        self._of_networks: list[Analysed] = []

    def add_panel(self, panel: Panel, network: Analysed | None = None) -> Analysed:
        findings = Findings(panel, self._thresholds.get(panel.keys["variable"]), network)
        self.trends.append(findings.trends())
        if panel.watched:
            self._watch(panel, findings)
            if panel.width == 1:
                self._of_sites.append(findings.analysed)
        return findings.analysed

    def add_network(self, network: Network) -> None:
        if not network.sites:
            return
        panel = network.whole or network.sites[0]
        if network.whole:
            findings = Findings(panel, self._thresholds.get(panel.keys["variable"]))
            whole = findings.analysed
            sites = [self.add_panel(each, whole) for each in network.sites]
            if panel.watched and len(sites) >= _FEWEST_SITES:
                self._of_networks.append(whole)
                self._watched_panels += 1
                self._candidates += _shared(list(findings.candidates()), sites)
        else:
            whole = self.add_panel(panel)
            sites = [whole]
        about = {name: panel.keys[name] for name in ("test", "reference", "platform", "variable", "instrument")}
        self.network_trends.append(network_trends(sites, whole) | about | {"simulated": panel.simulated})

    def alerts(self, kinds: dict[str, str], known: Sequence[KnownChange]) -> list[Row]:
        """`kinds` gives the kind of profile of each test."""
        alerts = list(self._real_outliers())
        if self._candidates:
            table = pd.DataFrame(self._candidates)
            group = table.groupby(GROUP, dropna=False).ngroup().to_numpy()
            of_spectra, of_others = weights_for(self._whole_spectra / self._watched_panels, _LEAST_SHARE_OF_SPECTRA)
            weights = [of_spectra if _is_of_a_whole_spectrum(each) else of_others for each in self._candidates]
            p_values = table["p_value"].to_numpy() / weights
            are_real = discoveries(p_values, group, self._watched_panels, self._rate)
            for change in compress(self._candidates, are_real):
                peers = self._of_networks if change.get("sites") else self._of_sites
                alerts.append(change | explain(change, peers, kinds, known))
        return alerts

    def _watch(self, panel: Panel, findings: Findings) -> None:
        candidates = list(findings.candidates())
        self._watched_panels += 1
        self._whole_spectra += _is_of_a_whole_spectrum(panel.keys)
        self._candidates += candidates
        kind = (panel.keys["variable"], panel.width)
        self._outliers[kind].append(findings.outliers([each for each in candidates if each["kind"] == "step"]))
        self._days_a_day[kind] += len(panel.days) / (panel.day[-1] + 1)

    def _real_outliers(self) -> Iterator[Row]:
        """Those that the long tails of real differences would seldom give, anywhere, while an outlier stays open."""
        for kind, of_panels in self._outliers.items():
            yield from (row for each in of_panels for row in each.beyond_limits)
            candidates = [row for each in of_panels for row in each.candidates]
            usual = np.concatenate([each.deviations for each in of_panels])
            chances = daily.chance_of(np.array([row["deviations"] for row in candidates]), usual)
            expected = chances * self._days_a_day[kind] * self._open_days
            yield from compress(candidates, expected <= self._rate / (2 * len(self._outliers)))


def _is_of_a_whole_spectrum(keys: Row) -> bool:
    return keys["variable"] == "bt" and keys["detector"] is None and keys["scan_position"] is None


def _shared(candidates: list[Row], sites: Sequence[Analysed]) -> Iterator[Row]:
    """Those changes of a network that its sites agree on. One station's fault shows in the whole too."""
    for change in candidates:
        sizes = sizes_at(sites, change)
        if not sizes.size and change["kind"] == "drift":  # no site stayed long enough to show it alone
            yield change | {"sites": len(sites)}
        elif sizes.shape[1] >= _FEWEST_SITES:
            together = pooled(*sizes)
            if np.sign(change["size"]) * together.size > together.margin:
                yield change | {"sites": sizes.shape[1], "size_se": max(change["size_se"], together.error)}
