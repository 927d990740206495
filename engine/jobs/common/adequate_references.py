"""Keeping only the references that `obscalc adequacy` has passed."""

import pandas as pd

from ....errors import ObscalcError
from ....sql import Version
from ....sql.snapshot import Snapshot
from ...physics.instruments import INSTRUMENTS, Instrument
from .instruments import name_for

NAME = "adequacy"
_VERDICTS = """
WITH scenes AS (
    SELECT fov_id, profile_id, bool_and(adequate) AND count(adequate) = count(*) AS adequate FROM stored.adequacy
    WHERE version_id = $id GROUP BY ALL HAVING count(adequate) > 0
),
overall AS (SELECT profile_id, avg(adequate::INTEGER) > 0.5 AS adequate FROM scenes GROUP BY ALL)
SELECT CASE coalesce(scenes.adequate, overall.adequate) WHEN true THEN NULL WHEN false THEN 'with no adequate reference'
            ELSE 'with no verdict from obscalc adequacy' END AS reason
FROM asked LEFT JOIN scenes USING (fov_id, profile_id) LEFT JOIN overall USING (profile_id) ORDER BY place
"""


def adequacy_in_force(snapshot: Snapshot, instrument: Instrument | None = None) -> Version:
    """The instrument's own scores. If it has none, another's still say which references are good."""
    for each in filter(None, (instrument, *INSTRUMENTS.values())):
        version = snapshot.find("adequacy", name_for(NAME, each))
        if version:
            return version
    raise ObscalcError("No reference has been scored yet. Run: obscalc adequacy")


def inadequacy(
    snapshot: Snapshot, version_id: str, fov_id: "pd.Series[str]", profile_id: "pd.Series[str]"
) -> "pd.Series[str]":
    """Missing where both variables passed. A footprint with no verdict of its own follows most of its reference's."""
    asked = pd.DataFrame({"fov_id": fov_id.fillna(""), "profile_id": profile_id, "place": range(len(fov_id))})
    return snapshot.frame(_VERDICTS, id=version_id, asked=asked)["reason"].astype("str").set_axis(fov_id.index)
