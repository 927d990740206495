"""The Climate Data Store, as far as ecmwf-datastores-client 0.5 asks of it: processes, queued jobs and results."""

import hashlib
import json
import re
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from obscalc.ingest.readers.codes import eccodes

from .server import Reply, StandIn, as_json

KEY = "0000aaaa-made-up-personal-token"
SUBMISSION, RESULT, POLL = "/execution$", "^GET /cache/", r"/jobs/[\w-]+$"
LEVELS_HPA = [1, 2, 3, 5, 7, 10, 20, 30, 50, 70, 100, 125, 150, 175, 200, 225, 250, 300, 350, 400, 450, 500, 550]
LEVELS_HPA += [600, 650, 700, 750, 775, 800, 825, 850, 875, 900, 925, 950, 975, 1000]
SKIN_K, SURFACE_HPA = 300.5, 1002.9
PRELIMINARY_WARMER_K = 2.0
_PARAMETERS = {
    "reanalysis-era5-pressure-levels": {"temperature": 130, "specific_humidity": 133, "ozone_mass_mixing_ratio": 203},
    "reanalysis-era5-single-levels": {"surface_pressure": 134, "skin_temperature": 235, "land_sea_mask": 172},
}


def temperature_k(hpa):
    return max(299.0 * (hpa / 1000) ** 0.19, 215.0)


def specific_humidity(hpa):
    return max(0.012 * (hpa / 1000) ** 3.5, 3e-6)


def ozone_kg_kg(hpa):
    return 1e-5 * np.exp(-0.3 * np.log(hpa / 10) ** 2) + 5e-8


def _value(parameter, hpa, is_preliminary):
    if parameter == 130:
        return temperature_k(hpa) + PRELIMINARY_WARMER_K * is_preliminary
    if parameter == 133:
        return specific_humidity(hpa)
    if parameter == 203:
        return ozone_kg_kg(hpa)
    return {134: 100 * SURFACE_HPA, 235: SKIN_K, 172: 1.0}[parameter]


def _problem(status, title, detail=""):
    return as_json({"type": "about:blank", "title": title, "status": status, "detail": detail}, status)


@dataclass
class Job:
    dataset: str
    inputs: dict
    polls_left: int
    rejection: str | None
    content: bytes = b""


class ClimateDataStore(StandIn):
    def __init__(self):
        super().__init__()
        self.jobs = {}
        self.submitted = []
        self.polls_in_queue = 0
        self.rejections = []  # the words for each of the next jobs
        self.most_fields = 60_000
        self.has_licence = True
        self.preliminary_from = pd.Timestamp("2100-01-01")
        self.available_until = pd.Timestamp("2100-01-01")
        self.uploads_in_parts = False

    def answer(self, asked):
        if asked.path == "/api/catalogue/v1/messages":
            return as_json({"messages": []})
        if asked.path.startswith("/cache/"):
            job = self.jobs[asked.path.removeprefix("/cache/")]
            return Reply(job.content, headers={"ETag": f'"{self._checksum(job)}{"-2" * self.uploads_in_parts}"'})
        if asked.headers.get("PRIVATE-TOKEN") != KEY:
            return _problem(401, "Authentication failed", f"{asked.headers.get('PRIVATE-TOKEN')} is unknown")
        kind, name, action = re.fullmatch(r"/api/retrieve/v1/(\w+)/([\w-]+)(/\w+)?", asked.path).groups()
        if kind == "processes":
            return self._submit(name, json.loads(asked.body)["inputs"]) if action else as_json({"id": name})
        if name not in self.jobs:
            return _problem(404, "job not found")
        return self._results(name) if action else self._status(name)

    def _submit(self, dataset, inputs):
        if not self.has_licence:
            return _problem(403, "required licences not accepted", "Not all the required licences have been accepted")
        north, west, south, east = inputs["area"]
        is_valid = (
            set(inputs["variable"]) <= _PARAMETERS[dataset].keys()
            and set(map(int, inputs.get("pressure_level", []))) <= set(LEVELS_HPA)
            and (inputs["product_type"], inputs["data_format"]) == (["reanalysis"], "grib")
            and -90 <= south <= north <= 90
            and -180 <= west <= east <= 180
        )
        if not is_valid:
            return _problem(400, "invalid request", "Request has not produced a valid combination of values")
        if len(list(self._fields(inputs))) > self.most_fields:
            return _problem(403, "cost limits exceeded", "Your request is too large, please reduce your selection.")
        if not any(time <= self.available_until for time, _, _ in self._fields(inputs)):
            return _problem(400, "invalid request", "None of the data you have requested is available yet")
        self.submitted.append(inputs)
        name = f"job-{len(self.submitted)}"
        self.jobs[name] = Job(dataset, inputs, self.polls_in_queue, self.rejections.pop(0) if self.rejections else None)
        links = [{"rel": "monitor", "href": f"{self.url}/api/retrieve/v1/jobs/{name}"}]
        return as_json({"jobID": name, "status": "accepted", "links": links}, 201)

    def _status(self, name):
        job = self.jobs[name]
        job.polls_left -= 1
        status = "rejected" if job.rejection else "accepted" if job.polls_left >= 0 else "successful"
        links = [{"rel": "self", "href": f"{self.url}/api/retrieve/v1/jobs/{name}"}]
        return as_json({"jobID": name, "processID": job.dataset, "status": status, "links": links, "metadata": {}})

    def _results(self, name):
        job = self.jobs[name]
        if job.rejection:
            return as_json({"title": "The job has been rejected", "status": 400, "traceback": job.rejection}, 400)
        job.content = job.content or self.grib(job.dataset, job.inputs)
        asset = {"href": f"{self.url}/cache/{name}", "type": "application/x-grib", "file:size": len(job.content)}
        return as_json({"asset": {"value": asset | {"file:checksum": self._checksum(job)}}})

    def _checksum(self, job):
        return hashlib.md5(job.content + b"parts" * self.uploads_in_parts).hexdigest()

    @staticmethod
    def _fields(inputs):
        moments = product(*(inputs[name] for name in ("year", "month", "day", "time")))
        times = [pd.Timestamp(f"{year}-{month}-{day} {time}") for year, month, day, time in moments]
        return product(times, map(int, inputs.get("pressure_level", [0])), inputs["variable"])

    def grib(self, dataset, inputs):
        """Edition 1, as the store's is."""
        library = eccodes()
        north, west, south, east = inputs["area"]
        rows, columns = round((north - south) * 4) + 1, round((east - west) * 4) + 1
        handle = library.codes_grib_new_from_samples(f"regular_ll_{'pl' if 'pressure' in dataset else 'sfc'}_grib1")
        keys = {"marsClass": "ea", "Ni": columns, "Nj": rows}
        keys |= {"iDirectionIncrementInDegrees": 0.25, "jDirectionIncrementInDegrees": 0.25}
        keys |= {"latitudeOfFirstGridPointInDegrees": north, "latitudeOfLastGridPointInDegrees": south}
        keys |= {"longitudeOfFirstGridPointInDegrees": west, "longitudeOfLastGridPointInDegrees": east}
        for key, value in keys.items():
            library.codes_set(handle, key, value)
        messages = []
        for time, hpa, variable in self._fields(inputs):
            if time > self.available_until:
                continue
            parameter, is_preliminary = _PARAMETERS[dataset][variable], time >= self.preliminary_from
            keys = {"indicatorOfParameter": parameter, "level": hpa, "dataDate": int(f"{time:%Y%m%d}")}
            keys |= {"dataTime": time.hour * 100, "experimentVersionNumber": "0005" if is_preliminary else "0001"}
            for key, value in keys.items():
                library.codes_set(handle, key, value)
            library.codes_set_values(handle, np.full(rows * columns, _value(parameter, hpa, is_preliminary)))
            messages.append(library.codes_get_message(handle))
        library.codes_release(handle)
        return b"".join(messages)
