"""NOAA's folders of IGRA 2, with three stations whose sondes are made up."""

import pandas as pd

from ..sonde_files import igra
from .server import Reply, StandIn, zipped

STATIONS = {
    "GMM00010393": (52.2167, 14.1167, "LINDENBERG"),
    "SZM00006610": (46.8117, 6.9425, "PAYERNE"),
    "TVM00091643": (-8.5252, 179.1965, "FUNAFUTI"),
}


def warmer_k(launch):
    """Than `sonde_files.CELSIUS`."""
    return launch.day / 10


def _sounding(igra_id, launch):
    latitude, longitude, _ = STATIONS[igra_id]
    nominal = launch.ceil("6h")
    header, levels = igra(f"{nominal:%Y %m %d %H}", f"{launch:%H%M}", warmer_k(launch)).split("\n", 1)
    return f"#{igra_id}{header[12:55]}{latitude * 1e4:7.0f} {longitude * 1e4:8.0f}\n{levels}"


class Igra(StandIn):
    def __init__(self):
        super().__init__()
        usual = ["2023-05-20 10:45", "2023-06-01 10:45", "2023-06-02 22:45", "2023-09-10 10:45"]
        self.launches = {igra_id: list(usual) for igra_id in STATIONS}
        self.recent_since = 2024

    def answer(self, asked):
        if asked.path == "/doc/igra2-station-list.txt":
            rows = [
                f"{igra_id} {latitude:8.4f} {longitude:9.4f}  112.0    {name:30} 1905 2023 107003\n"
                for igra_id, (latitude, longitude, name) in STATIONS.items()
            ]
            return Reply("".join(rows).encode())
        for igra_id, launches in self.launches.items():
            since = {
                f"/access/data-por/{igra_id}-data.txt.zip": 0,
                f"/access/data-y2d/{igra_id}-data-beg{self.recent_since}.txt.zip": self.recent_since,
            }.get(asked.path)
            if since is not None:
                text = "".join(_sounding(igra_id, each) for each in pd.to_datetime(launches) if each.year >= since)
                return Reply(zipped(**{f"{igra_id}-data.txt": text}))
        return Reply(b"<html><h1>Not Found</h1></html>", 404)
