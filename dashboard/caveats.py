"""What a reader must know beside a validation's numbers. The pages and the report say the same."""

from collections.abc import Callable

import pandas as pd

from ..sql.catalogue import literal
from .selection import Selection


def caveats_of(selection: Selection, query: Callable[[str], pd.DataFrame]) -> list[str]:
    version = f"version_id = {literal(selection.version_id)}"
    [about] = query(
        f"""SELECT held_out_only, adequate_only, to_balloon, recipe ->> '$.settings.retrieval' AS retrieval,
       (recipe ->> '$.settings.keep_flagged')::BOOLEAN AS keep_flagged
FROM validations JOIN (SELECT version_id, recipe FROM versions) USING (version_id) WHERE {version}"""
    ).to_dict("records")
    words = {
        "held_out_only": "Only scenes that the tuning did not see count.",
        "adequate_only": "Only adequate references count.",
        "to_balloon": "The collocation's limits hold at the balloon.",
        "keep_flagged": "Profiles of flagged quality count too.",
    }
    found = [sentence for name, sentence in words.items() if about[name]]
    if isinstance(retrieval := about["retrieval"], str):
        [(pairs, trained_on, fallbacks)] = query(
            f"""SELECT count(*), count(*) FILTER (trained_on), count(*) FILTER (test_profile_id IN (
    SELECT profile_id FROM stored.retrievals
    WHERE version_id = {literal(retrieval)} AND surface_pressure_from = 'fallback'
)) FROM stored.validation_pairs WHERE {version} AND left_out IS NULL AND {selection.where(platform=True)}"""
        ).to_numpy()
        if trained_on:
            found.append(
                f"{trained_on:,} of {pairs:,} pairs share a reference with the tuning, which flatters the figures. "
                "obscalc validate --held-out leaves them out."
            )
        if fallbacks:
            found.append(f"{fallbacks:,} of {pairs:,} pairs were retrieved with 1013.25 hPa for an unknown surface.")
    return found
