"""`--keep`: which of the satellite's footprints to store."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy  # it loads its parts when they are first used

from ..engine.physics.arrays import Booleans
from ..engine.physics.possible import MOST_CLOUD_WHEN_CLEAR
from ..engine.physics.sphere import arc_km, unit_vectors
from ..errors import ObscalcError
from ..sql.settings import FILE_NAME as SETTINGS_NAME
from ..sql.settings import Settings
from ..sql.snapshot import Snapshot
from ..sql.versions import digest
from .records import Products, Record, Remark, Skipped, Spectra

_CLEAR = ("clear", "probably clear")


@dataclass(frozen=True)
class Selection:
    keep: str = "all"
    sites: "scipy.spatial.KDTree | None" = None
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
        elif isinstance(record, Products):
            yield from self._of_products(record)
        else:
            yield record

    def _of_spectra(self, spectra: Spectra) -> Iterator[Record]:
        cloud = spectra.footprints["cloud_fraction"]
        kept = self._kept(spectra.footprints, (cloud > MOST_CLOUD_WHEN_CLEAR).to_numpy())
        yield from self._notes("spectra", kept, cloud.isna())
        if kept.any():
            yield spectra.where(kept)

    def _of_products(self, products: Products) -> Iterator[Record]:
        footprints = products.footprints
        heads = pd.concat([each.heads for each in products.sources]).drop_duplicates("fov_id", keep="last")
        cloudiness = footprints["fov_id"].map(heads.set_index("fov_id")["cloudiness"])
        by_fraction = footprints["cloud_fraction"] > MOST_CLOUD_WHEN_CLEAR
        kept = self._kept(footprints, np.where(cloudiness.isna(), by_fraction, ~cloudiness.isin(_CLEAR)))
        yield from self._notes("Level 2 pixels", kept, cloudiness.isna() & footprints["cloud_fraction"].isna())
        if kept.any():
            yield products.where(kept)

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
    tree = scipy.spatial.KDTree(unit_vectors(*np.unique(places, axis=0).T))
    return Selection("near-sites", tree, settings.ingest.radius_km or usual_km)
