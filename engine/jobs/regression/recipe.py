"""The recipe of an EOF regression."""

from pydantic import Field

from ....sql import settings
from ..common.recipe import ChannelRanges, RecipeOnSpectra


class RegressionRecipe(RecipeOnSpectra, settings.Regression):
    KIND = "regression"
    REVISION = 2
    PARENTS = ("tuning",)

    tuning: str | None
    excluded_channels: ChannelRanges = Field(default_factory=list)
    # Those that most of the tuning's scenes lack, or with no tuning most of the archive's spectra.
    lacking_channels: ChannelRanges = Field(default_factory=list, exclude_if=lambda ranges: not ranges)
    model: str  # the hash of the shipped tables

    @property
    def choice(self) -> settings.Regression:
        return settings.Regression(**self.model_dump(include=set(settings.Regression.model_fields)))
