"""What does OBS−CALC look like?"""

import pandas as pd
import streamlit as st

from ..engine.physics.instruments import Instrument, instrument_named
from ..sql.catalogue import literal
from . import state
from .data import query, required, show, show_table
from .figures import tuning as figures
from .selection import Selection

_WATER_VAPOUR_CM = 1539.0
_CORRELATED_CHANNELS = 155  # at most, or the matrix would take seconds
_VIEWS = {
    "spectra": "Bias and deviation",
    "channel": "One channel",
    "correlation": "Correlation",
    "experiment": "The experiment",
    "subspaces": "Subspace residuals",
}


def render(selection: Selection) -> None:
    controls = st.columns(4)
    with controls[0]:
        view = state.one_of("Show", "show", list(_VIEWS), name=_VIEWS.__getitem__)
    if view == "subspaces":
        names = required(
            "SELECT DISTINCT subspaces, instrument_of(version_id) AS instrument FROM subspace_components ORDER BY 1",
            "There are no subspaces yet. Run: obscalc subspaces --name NAME",
        )
        with controls[1]:
            name = state.one_of("Subspaces", "subspaces", list(names["subspaces"]))
        positions = range(1, _instrument(names[names["subspaces"] == name]).scan.positions + 1)
        with controls[2]:
            position = state.one_of("Scan position", "position", ["all", *map(str, positions)])
        where = f"subspaces = {literal(name)} AND scan_position {'IS NULL' if position == 'all' else '= ' + position}"
        show(
            f"FROM subspace_residuals WHERE {where} ORDER BY spectra, channel", figures.subspace_residuals, "residuals"
        )
        return
    names = required(
        "SELECT DISTINCT tuning, platform, instrument FROM tuning_channels ORDER BY ALL",
        "There is no tuning yet. Run: obscalc tune --reference nwp --name NAME",
    )
    with controls[1]:
        name = state.one_of("Tuning", "tuning", list(names["tuning"].unique()))
    platforms, own = list(names["platform"][names["tuning"] == name]), f"tuning = {literal(name)}"
    instrument = _instrument(names[names["tuning"] == name])
    if view == "correlation":
        _correlation(name, instrument)
    elif view == "experiment":
        _experiment(own)
    else:
        with controls[2]:
            platform = selection.platform if selection.platform in platforms else state.one_of("Of", "of", platforms)
        own += f" AND platform = {literal(platform)}"
        if view == "spectra":
            _spectra(own, f"tuning = {literal(name)}")
        else:
            with_data = query(f"SELECT channel FROM tuning_channels WHERE {own}")["channel"].tolist()
            with controls[3]:
                channel = state.channel(instrument, with_data, _WATER_VAPOUR_CM)
            _channel(own, str(platform), instrument, channel)


def _instrument(rows: pd.DataFrame) -> Instrument:
    return instrument_named(rows["instrument"].iloc[0])


def _spectra(own: str, of_tuning: str) -> None:
    columns = (
        "channel, wavenumber, n, bias_k, sd_k, noise_k, held_out_n, held_out_bias_k, held_out_sd_k, used, simulated"
    )
    show(f"SELECT {columns}\nFROM tuning_channels WHERE {own} ORDER BY channel", figures.departure_spectra, "obs-calc")
    outcomes = query(
        "SELECT coalesce(rejection, if(held_out, 'held out', 'trained on')) AS outcome, count(*) AS n "
        f"FROM tuning_scenes_all WHERE {of_tuning} GROUP BY ALL ORDER BY n DESC"
    )
    st.text(f"Shaded channels are not used. Scenes: {'; '.join(f'{n:,} {what}' for what, n in outcomes.to_numpy())}.")


def _channel(own: str, platform: str, instrument: Instrument, channel: int) -> None:
    left, right = st.columns(2)
    with left:
        bins = f"FROM tuning_histograms WHERE {own} AND channel = {channel} ORDER BY departure_k"
        show(bins, figures.histogram, "histogram", "The tuning has no scene in this channel.")
    scans = f"""SELECT scan_position, sum(n * bias_k) / sum(n) AS bias_k, NULL::DOUBLE AS se_k,
       bool_or(simulated) AS simulated
FROM tuning_biases WHERE {own} AND channel = {channel} AND scan_position IS NOT NULL GROUP BY ALL ORDER BY ALL"""
    note = "From the tuning's own scenes."
    if query(scans).empty:
        scans = f"""SELECT scan_position, avg(mean_k) AS bias_k, stddev(mean_k) / sqrt(count(*)) AS se_k,
       bool_or(simulated) AS simulated
FROM departures_of({channel})
WHERE platform = {literal(platform)} AND instrument = {literal(instrument.name)} AND scan_position IS NOT NULL
GROUP BY ALL ORDER BY ALL"""
        note = "From all monitored days. Bars are standard errors."
    with right:
        show(
            scans,
            figures.scan_dependence,
            "scan",
            "For the scan dependence run: obscalc monitor, or obscalc tune --bias-by platform,scan",
        )
        st.caption(note if len(query(scans)) else "")


def _correlation(name: str, instrument: Instrument) -> None:
    known = query(f"SELECT channel FROM tuning_errors WHERE tuning = {literal(name)} ORDER BY channel")["channel"]
    channels = known.iloc[:: 1 + len(known) // (_CORRELATED_CHANNELS + 1)].tolist()
    own = literal(instrument.name)
    sql = f"""SELECT wavenumber_of(channel, {own}) AS wavenumber,
       wavenumber_of(other_channel, {own}) AS other_wavenumber, correlation, simulated
FROM covariance_of({literal(name)}, {literal(channels)})"""
    show(sql, figures.correlation, "correlation", "The tuning has too few channels.")
    st.caption(f"Of the errors that its retrievals assume, in {len(channels)} of its {len(known):,} channels.")


def _experiment(own: str) -> None:
    sql = f"""SELECT errors, variable, pressure_hpa, n, sqrt(bias ^ 2 + sd ^ 2) AS rms,
       sqrt(predicted_bias ^ 2 + predicted_sd ^ 2) AS predicted_rms, simulated
FROM experiment_levels WHERE {own} AND variable IN ('temperature', 'dewpoint') AND pressure_hpa >= 100 ORDER BY ALL"""
    required(sql, "This tuning has no experiment. Run: obscalc experiment --tuning NAME")
    show(sql, figures.experiment, "experiment")
    st.caption("Retrieval less reference on held-out scenes, by the errors assumed. Dotted lines are linear theory.")
    show_table(
        query(f"SELECT * EXCLUDE (tuning, version_id) FROM experiments WHERE {own} ORDER BY variable DESC, rms"),
        "experiments",
    )
