"""The recipe of the adequacy scores."""

from pydantic import BaseModel, ConfigDict

from ....sql import settings
from ..collocation.recipe import Criteria
from ..common.recipe import Recipe


class ColdSkinLimits(BaseModel):
    """How much colder a clear scene's fitted skin may be."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    window_k: float  # than a model column's skin, at sea
    skin_k: float  # than the air above it


class AdequacyRecipe(Recipe):
    KIND = "adequacy"
    REVISION = 1
    PARENTS = ("tuning",)

    tuning: str | None
    criteria: dict[str, Criteria]  # by kind of reference
    threshold: float
    cloud: ColdSkinLimits
    components: tuple[int, int, int]
    surface: settings.Surface
    model: str  # the hash of the shipped tables
