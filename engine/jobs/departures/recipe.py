"""The recipe of the daily OBS−CALC."""

from pydantic import Field

from ....sql import settings
from ..common.recipe import ChannelRanges, RecipeOnSpectra


class DeparturesRecipe(RecipeOnSpectra):
    KIND = "departures"
    REVISION = 2
    PARENTS = ("collocation", "cloud_screen")

    reference: str
    collocation: str = Field(exclude=True)
    cloud_screen: str | None = None  # none if all scenes count
    excluded_channels: ChannelRanges = Field(default_factory=list)  # from the fit of the surface and the cloud tests
    scenes: str
    cloud: settings.CloudTests
    most_scenes: int  # of a day and platform
    surface: settings.Surface
    model: str  # the hash of the shipped tables
