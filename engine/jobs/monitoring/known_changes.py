"""What the archive knows to have changed, for an alert to name."""

import numpy as np
import pandas as pd

from ....sql.snapshot import Snapshot
from ...monitoring.causes import KnownChange, lasting_changes
from .daily_series import keys_of

_RECORDED = """
WITH RECURSIVE lines AS (  -- a tuning that a release made anew is as old as the first of its line
    SELECT name, version_id FROM catalogue.names WHERE kind = 'tuning'
    UNION SELECT lines.name, old_version_id FROM lines JOIN stored.upgrades ON new_version_id = lines.version_id
)
SELECT day, note, site, platform FROM events
UNION ALL
SELECT min(started)::DATE, 'the tuning ' || name || ' was made', NULL, NULL
FROM lines JOIN catalogue.versions USING (version_id) JOIN catalogue.runs USING (run_id) GROUP BY name
"""


def known_changes(snapshot: Snapshot, counts: pd.DataFrame) -> list[KnownChange]:
    """Users' events, new tunings, and lasting changes of the daily sonde type and processor in `counts`."""
    changes = [
        KnownChange(np.datetime64(row["day"], "D"), row["note"], site=row["site"], platform=row["platform"])
        for row in snapshot.arrow(_RECORDED).to_pylist()
    ]
    for column, title in (("sonde_type", "the sonde type"), ("processor", "the processor")):
        by_series = counts.dropna(subset=column).groupby(["test", "site", "platform", "instrument"], dropna=False)
        for (own_test, site, platform, _), rows in by_series:
            keys = keys_of(test=own_test, site=site, platform=platform)
            test = keys["test"] if column == "processor" else None  # a station's sondes are the same for every test
            for day, note in lasting_changes(rows["day"].to_numpy(), rows[column].tolist(), title):
                changes.append(KnownChange(day, note, test, keys["site"], keys["platform"]))
    return changes


def sonde_changes(counts: pd.DataFrame) -> dict[str, list[np.datetime64]]:
    """By site, the days of its lasting changes of sonde type."""
    typed = counts.dropna(subset=["site", "sonde_type"]).drop_duplicates(["site", "day"]).sort_values("day")
    return {
        str(site): [day for day, _ in lasting_changes(rows["day"].to_numpy(), rows["sonde_type"].tolist(), "")]
        for site, rows in typed.groupby("site")
    }
