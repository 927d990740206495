"""The selection that the pages share."""

import streamlit as st

from ..errors import ObscalcError
from ..sql.catalogue import literal
from . import state
from .caveats import caveats_of
from .data import plain, query
from .selection import ALL_SITES, VARIABLES, Selection

_VALIDATIONS = """
SELECT *, test || ' less ' || reference || if(held_out_only, ', held out', '') || if(adequate_only, ', adequate', '')
          || if(is_current, '', ' (old, ' || version_id[:6] || ')') AS label
FROM validations JOIN (SELECT version_id, run_id FROM versions) USING (version_id)
WHERE is_current OR version_id IN (SELECT DISTINCT version_id FROM stored.validation_yields WHERE accepted > 0)
ORDER BY is_current DESC, run_id, test
"""
_HELD = """
SELECT 'spectra', count(*) AS n FROM stored.spectra HAVING n > 0
UNION ALL SELECT kind || ' profiles', count(*) FROM profiles GROUP BY ALL ORDER BY 1 DESC
"""
_NEEDED = {"satellite data": {"spectra", "product profiles"}, "references": {"sonde profiles", "nwp profiles"}}
_ALL_PLATFORMS = "All platforms"
_PLATFORMS = """
SELECT platform FROM stored.departure_counts UNION SELECT platform FROM stored.tuning_channels
WHERE is_named(version_id)
UNION SELECT platform FROM stored.validation_pairs WHERE platform IS NOT NULL ORDER BY 1
"""


def validation_labels() -> dict[str, str]:
    return dict(query(_VALIDATIONS)[["version_id", "label"]].to_numpy())


def choose() -> Selection:
    validations, selection = query(_VALIDATIONS).set_index("version_id"), Selection()
    with st.sidebar:
        if len(validations):
            version_id = state.one_of(
                "Version", "version", list(validations.index), name=validation_labels().__getitem__
            )
            selection = Selection(version_id, *validations.loc[version_id, ["test", "reference"]])
            state.put(version=version_id)
        variable = state.one_of("Variable", "variable", list(VARIABLES), name=lambda name: VARIABLES[name].label)
        spans = query(
            "SELECT site, min(day) AS first, max(day) AS last FROM stored.validation_yields "
            f"WHERE version_id = {literal(selection.version_id)} GROUP BY site ORDER BY site"
        )
        sites = state.some_of("Sites", "site", list(spans["site"].dropna()), ALL_SITES)
        platform = state.one_of("Platform", "platform", [_ALL_PLATFORMS, *query(_PLATFORMS)["platform"]])
        first_day, last_day = state.day("From", "from"), state.day("To", "to")
        if len(spans):
            st.caption(f"Pairs run from {spans['first'].min():%Y-%m-%d} to {spans['last'].max():%Y-%m-%d}.")
    return selection.but(
        variable=VARIABLES[variable],
        sites=tuple(sites),
        first_day=first_day,
        last_day=last_day,
        platform=None if platform == _ALL_PLATFORMS else platform,
    )


def require_validation(selection: Selection) -> None:
    if selection.version_id is not None:
        return
    held = dict(query(_HELD).to_numpy())
    lacking = " and ".join(what for what, kinds in _NEEDED.items() if not held.keys() & kinds)
    remedy = f"It lacks {lacking}. Run: obscalc ingest FILES" if lacking else "Run: obscalc validate --help"
    holds = ", ".join(f"{count:,} {what}" for what, count in held.items()) or "nothing"
    raise ObscalcError(f"Nothing has been validated yet. The archive holds {holds}. {remedy}")


def show_caveats(selection: Selection) -> None:
    if caveats := caveats_of(selection, query):
        st.caption(plain(" ".join(caveats)))
