"""How good is it here, and then?"""

from typing import Any

import streamlit as st

from ..sql.catalogue import literal
from . import state
from .data import chart, offer, required, show
from .drilling import list_pairs
from .figures import statistics
from .selection import Selection, together
from .sidebar import require_validation, show_caveats, validation_labels

_SPLITS = {
    "daylight": "Day and night",
    "surface": "Surfaces",
    "platform": "Platforms",
    "sonde_type": "Sonde types",
    "cloud": "Cloud",
}
_COMPARISONS = {"sites": "Chosen sites", "year": "Years", "quarter": "Quarters", "versions": "Versions"}
_NOTHING = "There are no such pairs here. Widen the selection. Smoothing needs a test with kernels."


def _sql(selection: Selection, compare: str, form: dict[str, Any]) -> str:
    if compare == "versions":
        labels = validation_labels()
        others = state.some_of(
            "Beside", "beside", [each for key, each in labels.items() if key != selection.version_id], "Choose versions"
        )
        chosen = [key for key, label in labels.items() if key == selection.version_id or label in others]
        return together([selection.but(version_id=key).statistics(literal(labels[key]), **form) for key in chosen])
    if compare in _SPLITS:
        return selection.statistics("coalesce(split_value, 'unknown')", split=compare, **form)
    if compare == "sites":
        return selection.by_site(**form)
    label = "year(period_start)" + (" || ' Q' || quarter(period_start)" if compare == "quarter" else "::VARCHAR")
    return selection.statistics(label, period=compare, **form)


def render(selection: Selection) -> None:
    require_validation(selection)
    variable, controls = selection.variable, st.columns(4)
    comparisons = _COMPARISONS | ({} if selection.platform else _SPLITS)
    with controls[0]:
        compare = state.one_of("Side by side", "compare", list(comparisons), name=comparisons.__getitem__)
    with controls[1]:
        layers = state.one_of(
            "Vertical",
            "layers",
            ["levels", "1 km", "2 km"],
            name=lambda each: f"{each} layers".replace("levels layers", "Levels"),
        )
    with controls[2]:
        smooth = state.one_of("Reference", "reference", ["raw", "smoothed"], name=str.title) == "smoothed"
    form: dict[str, Any] = {"layers": layers, "smooth": smooth}
    table = required(sql := _sql(selection, compare, form), _NOTHING)
    first = table[table["label"] == table["label"].iloc[0]].set_index("pressure_hpa")
    with controls[3]:
        level = state.level(list(first.index))
    row, digits = first.loc[level].to_dict(), f".{variable.decimals}f"
    figures = {
        f"Bias at {level:g} hPa": f"{row['bias']:+{digits}} {variable.unit}",
        "Its 95 % interval": f"{row['bias_low']:+{digits}} to {row['bias_high']:+{digits}}"
        if row["overpasses"] > 1
        else "none",
        "RMS": f"{row['rms']:{digits}} {variable.unit}",
        "Pairs": f"{row['n']:,}",
    }
    for place, (title, value) in zip(st.columns(4), figures.items(), strict=True):
        place.metric(title, value)
    st.text(f"{variable.label}, {selection.title}: {row['label']}. Bars are 95 % intervals that count overpasses.")
    show_caveats(selection)
    if clicked := chart(statistics.by_level(table, variable.unit), "statistics", clickable=True):
        state.go(level=float(clicked["y"]))
    offer(table, sql, "statistics")

    months = selection.statistics(selection.sites_label, period="month", **form)
    if clicked := show(
        months, lambda rows: statistics.time_and_pressure(rows, variable.unit), "section", clickable=True
    ):
        state.go(level=float(clicked["y"]), month=str(clicked["x"])[:7])
    if layers == "levels":
        list_pairs(selection, level, required(months)["period_start"].max())
