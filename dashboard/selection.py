"""The sidebar that the pages of statistics share."""

from dataclasses import dataclass
from datetime import date

import pandas as pd
import streamlit as st

from ..errors import ObscalcError
from .data import query

ALL_SITES = "All sites"


@dataclass(frozen=True)
class Variable:
    name: str
    label: str
    unit: str
    factor: float = 1.0  # from the archive's unit
    decimals: int = 2


VARIABLES = (
    Variable("temperature", "Temperature", "K"),
    Variable("dewpoint", "Dew point", "K"),
    Variable("relative_humidity", "Relative humidity", "%", decimals=1),
    Variable("water_vapour", "Water vapour", "g/kg", 1000.0, 3),
)
_MEASURES = ["bias", "bias_se", "sd", "rms", "reference_mean"]


@dataclass(frozen=True)
class Selection:
    version_id: str
    title: str
    variable: Variable
    sites: list[str]  # each is drawn beside their total
    first_day: date
    last_day: date

    def statistics(self, period: str | None = None) -> pd.DataFrame:
        """By site and level, in the variable's shown unit. The first group is all the chosen sites together."""
        groups = {site: [site] for site in self.sites}
        if len(groups) != 1:
            groups = {"Chosen sites" if groups else ALL_SITES: self.sites} | groups
        parts = [
            query(
                "FROM statistics_of($version, $first, $last, $sites, $period) WHERE variable = $variable",
                version=self.version_id,
                first=self.first_day,
                last=self.last_day,
                sites=sites or None,
                period=period,
                variable=self.variable.name,
            ).assign(site=label)
            for label, sites in groups.items()
        ]
        table = pd.concat(parts, ignore_index=True)
        if table.empty:
            raise ObscalcError("There are no pairs for this variable at these sites and dates. Widen the selection.")
        table[_MEASURES] *= self.variable.factor
        columns = [
            "site",
            *(["period_start"] if period else []),
            "pressure_hpa",
            "n",
            "overpasses",
            *_MEASURES,
            "unit",
            "simulated",
        ]
        return table.assign(unit=self.variable.unit)[columns]


def choose() -> Selection:
    validations = query("FROM validations JOIN versions USING (version_id) WHERE is_current ORDER BY run_id")
    if validations.empty:
        raise ObscalcError("Nothing has been validated yet. Run: `obscalc validate --test NAME --reference sonde`")
    titles = (
        validations["test"]
        + " − "
        + validations["reference"]
        + validations["held_out_only"].map({True: ", held out", False: ""})
    )
    with st.sidebar:
        title = st.selectbox("Test − reference", list(titles), key="validation", persist_state="session")
        version_id = validations["version_id"][titles == title].iloc[0]
        labels = {variable.label: variable for variable in VARIABLES}
        variable = labels[st.selectbox("Variable", list(labels), key="variable", persist_state="session")]
        spans = query(
            "SELECT site, min(day) AS first, max(day) AS last FROM validation_days "
            "WHERE version_id = $id GROUP BY site ORDER BY site",
            id=version_id,
        )
        if spans.empty:
            raise ObscalcError("The pairs of this validation have no level in common.")
        sites = st.multiselect(
            "Sites", list(spans["site"].dropna()), placeholder=ALL_SITES, key="sites", persist_state="session"
        )
        first, last = spans["first"].min().date(), spans["last"].max().date()
        # Left empty, the dates follow the archive as it grows.
        days = [
            st.date_input(
                label, None, date(1900, 1, 1), date(2200, 1, 1), key=label, format="YYYY-MM-DD", persist_state="session"
            )
            for label in ("From", "To")
        ]
        st.caption(f"The data run from {first} to {last}. Version {version_id}.")
    return Selection(version_id, title, variable, sites, days[0] or first, days[1] or last)
