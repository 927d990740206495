"""`--keep`: which of the satellite's footprints to store."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ..engine.physics.arrays import Booleans
from ..engine.physics.possible import MOST_CLOUD_WHEN_CLEAR
from ..engine.physics.sphere import arc_km, unit_vectors
from ..errors import ObscalcError
from ..sql.settings import FILE_NAME as SETTINGS_NAME
from ..sql.settings import Settings
from ..sql.snapshot import Snapshot
from ..sql.versions import digest
from .footprints import is_from_instrument
from .records import Profiles, Record, Remark, Skipped, Spectra

_CLEAR = ("clear", "probably clear")


@dataclass(frozen=True)
class Selection:
    keep: str = "all"
    sites: KDTree | None = None
    radius_km: float = 0.0

    @property
    def key(self) -> str:
        """A file that was read under the same key has nothing to add."""
        if self.sites is None:
            return self.keep
        return f"{self.keep} {digest([self.radius_km, self.sites.data.round(9).tolist()])[:8]}"

    @property
    def reason(self) -> str:
        return "under cloud" if self.sites is None else f"over {self.radius_km:g} km from every site"

    def applied(self, record: Record) -> Iterator[Record]:
        if self.keep == "all":
            yield record
        elif isinstance(record, Spectra):
            yield from self._of_spectra(record)
        elif (
            isinstance(record, Profiles)
            and record.footprints is not None
            and is_from_instrument(record.footprints).all()
        ):
            yield from self._of_products(record, record.footprints)
        else:
            yield record

    def _of_spectra(self, spectra: Spectra) -> Iterator[Record]:
        cloud = spectra.footprints["cloud_fraction"]
        kept = self._kept(spectra.footprints, (cloud > MOST_CLOUD_WHEN_CLEAR).to_numpy())
        yield from self._notes("spectra", kept, cloud.isna())
        if kept.any():
            yield spectra.where(kept)

    def _of_products(self, products: Profiles, footprints: pd.DataFrame) -> Iterator[Record]:
        cloudiness = footprints["fov_id"].map({each.fov_id: each.cloudiness for each in products.profiles})
        by_fraction = footprints["cloud_fraction"] > MOST_CLOUD_WHEN_CLEAR
        kept = self._kept(footprints, np.where(cloudiness.isna(), by_fraction, ~cloudiness.isin(_CLEAR)))
        yield from self._notes("Level 2 pixels", kept, cloudiness.isna() & footprints["cloud_fraction"].isna())
        ids = set(footprints["fov_id"][kept])
        if ids:
            yield Profiles([each for each in products.profiles if each.fov_id in ids], footprints[kept])

    def _kept(self, footprints: pd.DataFrame, cloudy: Booleans) -> Booleans:
        if self.sites is None:
            return ~cloudy
        chord = self.sites.query(unit_vectors(footprints["latitude"].to_numpy(), footprints["longitude"].to_numpy()))[0]
        return arc_km(np.asarray(chord)) <= self.radius_km

    def _notes(self, what: str, kept: Booleans, cloud_unknown: "pd.Series[bool]") -> Iterator[Record]:
        if not kept.all():
            yield Skipped(f"{what} {self.reason}", int((~kept).sum()))
        if self.sites is None and cloud_unknown.any():
            yield Remark("footprints for which the file says nothing of cloud were kept.")


def near_sites(snapshot: Snapshot, settings: Settings) -> Selection:
    """The sites of the settings; else where the archive's sondes were launched; else all listed stations."""
    known = snapshot.frame("SELECT site, latitude, longitude FROM sites WHERE latitude IS NOT NULL").set_index("site")
    unknown = [site for site in settings.ingest.sites if isinstance(site, str) and site not in known.index]
    if unknown:
        raise ObscalcError(
            f"{SETTINGS_NAME}: ingest.sites: the archive does not know where '{unknown[0]}' is. "
            "Ingest its sondes or IGRA's station list, or give [latitude, longitude]."
        )
    places = np.array([known.loc[site] if isinstance(site, str) else site for site in settings.ingest.sites], float)
    if not len(places):
        launches = "SELECT DISTINCT latitude, longitude FROM profiles WHERE kind = 'sonde' AND latitude IS NOT NULL"
        places = snapshot.frame(launches).to_numpy()
    places = places if len(places) else known.to_numpy()
    if not len(places):
        raise ObscalcError(
            f"--keep near-sites needs sites. Ingest sondes too, or list the sites under [ingest] in {SETTINGS_NAME}."
        )
    last = snapshot.find("collocation", "sonde")
    usual_km = max(settings.collocation.sonde.radius_km, last.settings["radius_km"] if last else 0.0)
    tree = KDTree(unit_vectors(*np.unique(places, axis=0).T))
    return Selection("near-sites", tree, settings.ingest.radius_km or usual_km)
