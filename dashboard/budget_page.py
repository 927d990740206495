"""Where does the difference come from?"""

import streamlit as st

from ..sql.catalogue import literal
from . import state
from .data import chart, offer, plain, query, required, show
from .figures import budget as figures
from .selection import VARIABLES, Selection
from .sidebar import require_validation


def render(selection: Selection) -> None:
    require_validation(selection)
    variable = VARIABLES["temperature" if selection.variable.name == "temperature" else "relative_humidity"]
    own = f"test = {literal(selection.test)} AND variable = '{variable.name}'"
    sites = selection.but(first_day=None, last_day=None).where()
    found = required(
        f"FROM assessments WHERE {own} AND {sites} ORDER BY missing IS NOT NULL, site, period",
        f"'{selection.test}' has no error budget at these sites. That takes some months of its pairs with a site's "
        f"sondes. Then run: obscalc assess --test {selection.test}",
    )
    controls = st.columns(4)
    with controls[0]:
        site = state.one_of("Site", "at", list(found["site"].unique()))
    with controls[1]:
        period = state.one_of("Period", "budget", list(found["period"][found["site"] == site]))
    [about] = found[(found["site"] == site) & (found["period"] == period)].to_dict("records")
    if isinstance(about["missing"], str):
        st.info(plain(f"There is no budget, since {about['missing']}."))
        return
    own += f" AND site = {literal(site)} AND period = {literal(period)}"
    table = query(sql := f"FROM error_budgets WHERE {own} ORDER BY pressure_hpa DESC")
    with controls[2]:
        level = state.level(list(table["pressure_hpa"]))
    notes = [
        f"{variable.label} of {selection.test}: {about['n']:,} pairs in {about['overpasses']:,} overpasses, "
        f"{about['first_day']:%Y-%m-%d} to {about['last_day']:%Y-%m-%d}. Bars are 95 % intervals.",
        "It has no kernels, so A = I." * (not about["has_kernels"]),
        f"The term for time is extrapolated from sondes {about['sonde_lag_minutes'] / 60:.0f} h apart."
        * (about["extrapolated"] and about["mismatch_from"] != "default"),
        "The site has too few sondes, so the term for time is the default." * (about["mismatch_from"] == "default"),
        "Where the mismatch swamps the error, no error is assessed." * bool(table["not_assessed"].count()),
        "A negative deviation is the root of a negative sample variance."
        * bool((table.filter(regex="^(assessed|spatial|noise|smoothing)_sd") < 0).any(axis=None)),
    ]
    st.text(" ".join(filter(None, notes)))
    if clicked := chart(figures.terms(table, variable.unit), "budget", clickable=True):
        state.go(level=float(clicked["y"]))
    offer(table, sql, "budget")

    left, right = st.columns(2, gap="large")
    own += f" AND pressure_hpa = {level}"
    noise = table[table["pressure_hpa"] == level][["noise_sd", "linear_noise_sd"]].iloc[0]
    with left:
        st.subheader(f"Structure function at {level:g} hPa")
        curve = f"FROM structure_functions WHERE {own} ORDER BY distance_km"
        show(curve, lambda rows: figures.structure_function(rows, variable.unit, *noise), "structure")
    with right:
        st.subheader(f"Collocation criteria at {level:g} hPa")
        criteria = query(sql := f"FROM collocation_criteria WHERE {own} ORDER BY radius_km, window_min")
        cells = criteria["mismatch_sd"].map("{:.2f}".format).replace("nan", "–") + criteria["matchups"].map(
            " ({:,})".format
        )
        grid = criteria.assign(cell=cells).pivot(index="radius_km", columns="window_min", values="cell")
        st.table(grid.rename(index="{:g} km".format, columns="{:g} min".format).rename_axis(index=None, columns=None))
        st.caption(f"The mismatch in {variable.unit}, and the number of matchups.")
        offer(criteria, sql, "criteria")
