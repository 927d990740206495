"""Where did this come from?"""

import json

import streamlit as st

from . import state
from .data import call, required, show_table
from .selection import Selection

_VERSIONS = """
SELECT version_id, kind, array_to_string(names, ', ') AS names, started AS made,
       array_to_string(parents, ', ') AS parents
FROM versions JOIN (SELECT run_id, started FROM runs) USING (run_id) ORDER BY versions.names IS NULL, run_id, kind
"""
_REFUSED = """
SELECT path, member, status, message, run_id FROM source_files
QUALIFY run_id = max(run_id) OVER (PARTITION BY path, member) AND status IN ('refused', 'partly read')
ORDER BY run_id DESC, path, member
"""
_TABLES = {
    "versions": (_VERSIONS, "There are no results yet. Ingest spectra and references, and run: obscalc update"),
    "runs": ("FROM runs ORDER BY run_id DESC LIMIT 2000", "There are no runs."),
    "refused": (_REFUSED, "No file has been refused."),
}
_VIEWS = {
    "lineage": "Lineage",
    "versions": "Versions",
    "diff": "Difference of two",
    "runs": "Runs",
    "refused": "Refused files",
}


def render(selection: Selection) -> None:
    controls = st.columns(3)
    with controls[0]:
        view = state.one_of("Show", "list", list(_VIEWS), name=_VIEWS.__getitem__)
    if view in _TABLES:
        show_table(required(*_TABLES[view]), view)
        return
    versions = required(*_TABLES["versions"]).fillna({"names": "no name"}).set_index("version_id")
    labels = {str(key): f"{row['kind']}: {row['names']} ({str(key)[:6]})" for key, row in versions.iterrows()}
    with controls[1]:
        first = str(
            state.one_of(
                "Version" if view == "lineage" else "A", "a", list(labels), selection.version_id, labels.__getitem__
            )
        )
    if view == "lineage":
        _lineage(first)
    elif others := [key for key in labels if key != first and versions["kind"][key] == versions["kind"][first]]:
        with controls[2]:
            second = str(state.one_of("B", "b", others, name=labels.__getitem__))
        _difference(first, second)
    else:
        st.info("There is no other version of this kind. Run its command again with other settings.")


def _lineage(version_id: str) -> None:
    for depth, version, names in call("ancestry_of", version_id):
        _, place = st.columns([0.001 + depth, 30])
        with place.container(border=True, gap="xsmall"):
            st.text(f"{version.kind.capitalize()} {', '.join(names)}   ·   {version.id}")
            st.code(json.dumps(version.settings, ensure_ascii=False), "json", wrap_lines=True)
    if st.button("List its source files and checksums"):
        show_table(call("trace", version_id).files, "files")


def _difference(first: str, second: str) -> None:
    if not st.button("Compare", type="primary"):
        return
    found = call("diff", first, second)
    st.subheader("Recipes")
    show_table(found.recipes, "recipes")
    st.subheader("Results")
    if found.results.empty:
        st.info("They have no validated case in common. Run obscalc validate for each.")
        return
    st.text(
        f"B less A, against {found.reference}. Margins are of paired 95 % intervals. A row with no pressure is all "
        "levels up to 100 hPa."
    )
    show_table(found.results.sort_values("pressure_hpa", na_position="first", kind="stable"), "results")
