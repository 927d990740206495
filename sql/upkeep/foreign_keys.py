"""Which column of which table names a row of another."""

from dataclasses import dataclass

# A validation that has not yet caught up with a retrieval may name profiles that were retrieved again since.
_CAUGHT_UP = """test_profile_id NOT LIKE '%-retrieval-%' OR version_id IN (
    SELECT version_id FROM catalogue.updates WHERE run_id >= (
        SELECT max(c.run_id) FROM catalogue.changes c JOIN catalogue.versions ON subject = version_id
        WHERE kind = 'retrieval'
    )
)"""


@dataclass(frozen=True)
class Reference:
    table: str
    column: str
    target: str
    key: str
    condition: str = "true"

    def broken(self, has_versions: bool) -> str:
        """A query for the values that name nothing: their count and an example, by version."""
        value = f"unnest({self.column})" if self.column in ("file_ids", "derived_from") else self.column
        version = "version_id" if has_versions else "NULL::VARCHAR"
        return (
            f"SELECT owner, count(DISTINCT named) AS count, min(named) AS example FROM (SELECT {version} AS owner, "
            f"{value} AS named FROM stored.{self.table} WHERE {self.condition}) ANTI JOIN "
            f"(SELECT {self.key} AS named FROM stored.{self.target}) USING (named) WHERE named IS NOT NULL GROUP BY 1"
        )


_NAMED_BY = {
    "source_files.file_id": "footprints spectra profiles.file_ids stations calculations product_kernels grid_fields",
    "channel_sets.channel_set_id": "spectra",
    "footprints.fov_id": (
        "spectra profiles matchups tuning_scenes experiment_scenes retrievals validation_pairs adequacy cloud_screens"
    ),
    "spectra.spectrum_id": "footprints tuning_scenes retrievals cloud_screens flagged_channels",
    "profiles.profile_id": (
        "profiles.derived_from ascents ascents.duplicate_of matchups tuning_scenes tuning_scenes.nwp_profile_id "
        "experiment_scenes retrievals retrievals.surface_profile_id validation_pairs.reference_profile_id "
        "comparisons.reference_profile_id adequacy cloud_screens.nwp_profile_id cloud_screens.skin_profile_id"
    ),
    "product_kernels.id": "validation_pairs.kernel_id",
    "grids.grid_id": "grid_fields",
    "hybrid_levels.levels_id": "grid_fields",
    "validation_pairs.test_profile_id": "comparisons",
}


def _reference(source: str, named: str) -> Reference:
    table, _, column = source.partition(".")
    target, key = named.split(".")
    return Reference(table, column or key, target, key)


REFERENCES = (
    *(_reference(source, named) for named, sources in _NAMED_BY.items() for source in sources.split()),
    Reference("validation_pairs", "test_profile_id", "profiles", "profile_id", _CAUGHT_UP),
)
