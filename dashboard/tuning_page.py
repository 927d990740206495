"""What does OBS−CALC look like?"""

import streamlit as st

from ..errors import ObscalcError
from . import figures
from .data import offer, query

_SCENES = """
SELECT CASE WHEN rejection IS NOT NULL THEN 'rejected: ' || rejection
            WHEN held_out THEN 'held out' ELSE 'training' END AS outcome,
       count(*) AS scenes
FROM tuning_scenes_all JOIN footprints USING (fov_id) WHERE tuning = $tuning AND platform = $platform
GROUP BY ALL ORDER BY scenes DESC
"""


def show() -> None:
    st.header("OBS − CALC")
    choices = query("SELECT DISTINCT tuning, platform, version_id FROM tuning_channels ORDER BY ALL")
    if choices.empty:
        raise ObscalcError("There is no tuning yet. Run: `obscalc tune --reference nwp --name NAME`")
    with st.sidebar:
        tuning = st.selectbox("Tuning", list(choices["tuning"].unique()))
        choices = choices[choices["tuning"] == tuning]
        platform = st.selectbox("Platform", list(choices["platform"]))
        short_wave = st.toggle("Show beyond 2000 cm⁻¹", help="Noise is large there, and sunlight is not modelled.")
        held_out = st.toggle("Show held-out scenes")
        st.caption(f"Version {choices['version_id'].iloc[0]}.")
    channels = query(
        "FROM tuning_channels WHERE tuning = $tuning AND platform = $platform "
        "AND ($every OR wavenumber <= 2000) ORDER BY channel",
        tuning=tuning,
        platform=platform,
        every=short_wave,
    )
    st.plotly_chart(figures.departure_spectra(channels, held_out))
    st.text("Observed less calculated brightness temperature. Retrievals do not use the shaded channels.")
    st.dataframe(query(_SCENES, tuning=tuning, platform=platform), hide_index=True, width="content")
    offer(channels, "obs-minus-calc.csv")
