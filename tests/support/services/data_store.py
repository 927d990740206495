"""EUMETSAT's Data Store, as far as eumdac 3.1 asks of it: tokens, OpenSearch and downloads."""

import base64
import hashlib
import re
from functools import cache

import numpy as np
import pandas as pd

from . import metop
from .server import Reply, StandIn, as_json, ranged, zipped

KEY, SECRET = "MadeUpConsumerKey", "MadeUpConsumerSecret"
TOKEN = "made-up-token-"
LEVELS = {"EO:EUM:DAT:METOP:IASIL1C-ALL": "1C", "EO:EUM:DAT:METOP:IASSND02": "02"}
DOWNLOAD, HEADER, SEARCH = r"/products/\w+$", "/entry$", "/os$"
_OPTIONS = ("format", "pi", "si", "c", "bbox", "geo", "dtstart", "dtend", "sat", "sort", "set", "title")
_DESCRIPTION = (
    '<OpenSearchDescription xmlns="http://a9.com/-/spec/opensearch/1.1/"><Url type="application/json">'
    + "".join(f'<Parameter name="{name}"/>' for name in _OPTIONS)
    + "</Url></OpenSearchDescription>"
)


def packed(name, native):
    """With the two packing lists that come with every product."""
    lists = {"EOPMetadata.xml": "<eum:EarthObservation/>", "manifest.xml": '<manifest xmlns="eumetsat/sip"/>'}
    return zipped(**{f"{name}.nat": native}, **lists)


@cache
def _usual_file(orbit, level):
    return packed(orbit.name(level), orbit.native(level))


class DataStore(StandIn):
    def __init__(self):
        super().__init__()
        self.orbits = list(metop.orbits())
        self.file_of = _usual_file
        self.token_lasts_s = 3600
        self.tokens_given = 0
        self.valid_tokens = set()
        self.has_licence = True
        self.gives_checksums = True
        self.others_first = 0  # products that fill the first pages of a search, and are of no use

    def answer(self, asked):
        if asked.path == "/token":
            return self._token(asked)
        token = asked.headers.get("Authorization", "").removeprefix("Bearer ")
        is_download = asked.path.startswith("/data/download/")
        if (token or is_download) and token not in self.valid_tokens:
            return as_json({"code": "900901", "message": "Invalid Credentials", "description": f"Bad {token}"}, 401)
        if asked.path == "/data/search-products/1.0.0/osdd":
            return Reply(_DESCRIPTION.encode())
        if asked.path == "/data/search-products/1.0.0/os":
            return self._search(asked.query)
        if is_download and not self.has_licence:
            return as_json({"title": "Forbidden", "description": "No licence for this collection"}, 403)
        return self._download(asked)

    def _token(self, asked):
        if asked.headers["Authorization"] != "Basic " + base64.b64encode(f"{KEY}:{SECRET}".encode()).decode():
            return as_json({"error": "invalid_client", "error_description": "Client Authentication failed."}, 401)
        self.tokens_given += 1
        self.valid_tokens.add(token := f"{TOKEN}{self.tokens_given}")
        return as_json({"access_token": token, "token_type": "Bearer", "expires_in": self.token_lasts_s})

    def _search(self, query):
        west, south, east, north = map(float, query["bbox"].split(","))
        if not (-180 <= west <= east <= 180 and -90 <= south <= north <= 90):
            return as_json({"title": "Invalid bbox"}, 400)
        points = [(lat, lon) for lat in np.linspace(south, north, 3) for lon in np.linspace(west, east, 3)]
        found = [
            self._feature(query["pi"], orbit)
            for orbit in reversed(self.orbits)
            if orbit.end >= pd.Timestamp(query["dtstart"]) and orbit.start <= pd.Timestamp(query["dtend"])
            if any(orbit.overpass(*point) is not None for point in points)
        ]
        long_ago = {"date": "2000-01-01T00:00:00Z/2000-01-01T01:00:00Z"}
        others = [
            found[0] | {"id": f"other-{number}", "properties": found[0]["properties"] | long_ago}
            for number in range(self.others_first)
        ]
        first = int(query["si"])
        page = [*others, *found][first : first + int(query["c"])]
        return as_json({"type": "FeatureCollection", "totalResults": len(others) + len(found), "features": page})

    def _feature(self, collection, orbit):
        name, file = orbit.name(LEVELS[collection]), self.file_of(orbit, LEVELS[collection])
        properties = {
            "identifier": name,
            "parentIdentifier": collection,
            "date": f"{orbit.start.isoformat()}Z/{orbit.end.isoformat()}Z",
            "updated": "2023-07-01T00:00:00.123Z",
            "productInformation": {"size": len(file) // 1000},
            "extraInformation": {"md5": hashlib.md5(file).hexdigest()} if self.gives_checksums else {},
            "links": {"sip-entries": [{"title": each} for each in ("manifest.xml", f"{name}.nat", "EOPMetadata.xml")]},
        }
        return {"type": "Feature", "id": name, "geometry": {}, "properties": properties}

    def _download(self, asked):
        named = re.fullmatch(r"/data/download/1.0.0/collections/([^/]+)/products/(\w+)(/entry)?", asked.path)
        level = LEVELS[named[1]]
        [orbit] = [each for each in self.orbits if each.name(level) == named[2]]
        if named[3]:
            content, name = orbit.header(level) + bytes(1000), asked.query["name"]
        else:
            content, name = self.file_of(orbit, level), f"{named[2]}.zip"
        return ranged(content, asked, **{"Content-Disposition": f'attachment; filename="{name}"'})

    def downloaded(self):
        return [each.path.rpartition("/")[2] for each in self.asked(DOWNLOAD)]
