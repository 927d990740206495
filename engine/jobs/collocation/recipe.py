"""The recipe of a collocation."""

from pydantic import BaseModel, ConfigDict, Field

from ..common.recipe import Recipe


class Criteria(BaseModel):
    """Which references a footprint is paired with."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    source: str | None
    radius_km: float | None  # with none, a model column reaches over its own cell
    window_min: float
    nearest: bool | None = Field(None, exclude_if=lambda given: given is None)  # only sondes have this choice


class CollocationRecipe(Recipe, Criteria):
    KIND = "collocation"
    REVISION = 1

    reference: str

    @property
    def criteria(self) -> Criteria:
        return Criteria(**self.model_dump(exclude={"reference"}))

    @property
    def subjects(self) -> list[str]:
        """The inputs whose changes outdate it."""
        return ["footprints", self.reference]
