"""The recipe of the daily OBS−CALC."""

from pydantic import Field

from ....sql import settings
from ..common.recipe import Recipe


class DeparturesRecipe(Recipe):
    KIND = "departures"
    REVISION = 1
    PARENTS = ("collocation",)

    reference: str
    collocation: str = Field(exclude=True)
    scenes: str
    cloud: settings.CloudTests
    most_scenes: int  # of a day and platform
    surface: settings.Surface
    model: str  # the hash of the shipped tables
