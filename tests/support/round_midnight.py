"""A swath that never pauses, from one evening to the next morning, with model columns under it and sondes beside it."""

import numpy as np
import pandas as pd

from support.files import profile, put

MIDNIGHT = pd.Timestamp("2020-03-26")
_MINUTES = np.arange(-300, 300, 4)


def round_midnight(archive):
    """The swath's product is `l2`, the columns are `model`, and the sondes are `balloons`."""
    random = np.random.default_rng(0)

    def at(minutes, latitude, **columns):
        time = MIDNIGHT + pd.Timedelta(minutes=minutes)
        return profile(random.normal(0, 1, 5), time=time, latitude=latitude, **columns)

    stated = {"temperature_uncertainty_k": 0.3}
    products, columns = [], []
    for minutes in _MINUTES:
        latitude = random.uniform(10, 14)
        own = {"platform": "Metop-B", "land_fraction": float(latitude > 11), "simulated": bool(minutes > 200)}
        products.append(at(minutes, latitude, kind="product", source="l2", **own, **stated))
        columns.append(at(minutes + random.uniform(-50, 50), latitude + 0.1, kind="nwp", source="model"))
    launches = [("a", -150, 10.5), ("a", -20, 10.5), ("b", 10, 11.2), ("c", 170, 12.5), ("d", 30, 40.0)]
    sondes = [at(minutes, latitude, site=site, source="balloons", **stated) for site, minutes, latitude in launches]
    put(archive, *map(pd.concat, (products, columns, sondes)))
    return archive
