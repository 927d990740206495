"""The demo's retrievals against the truth that the engine never saw."""

import numpy as np

from obscalc.engine.physics.vertical import LEVELS_HPA


def temperature_rms_k(archive, campaign):
    """By retrieval, over its good scenes."""
    levels = np.flatnonzero((LEVELS_HPA > 100) & (LEVELS_HPA < 900))
    truth_k = {
        (row["time"], row["latitude"]): scene.atmosphere.temperature_k[levels]
        for row, scene in zip(campaign.spectra, campaign.truth, strict=True)
    }
    retrieved = archive.query(
        "SELECT source, f.time, f.latitude, list(temperature_k ORDER BY pressure_hpa) AS temperature_k "
        "FROM retrievals JOIN footprints f USING (fov_id) JOIN profile_levels USING (profile_id) "
        "WHERE quality = 'good' AND pressure_hpa BETWEEN 100 AND 900 GROUP BY ALL"
    )
    return {
        source: float(
            np.sqrt(np.mean([(row.temperature_k - truth_k[row.time, row.latitude]) ** 2 for row in rows.itertuples()]))
        )
        for source, rows in retrieved.groupby("source")
    }
