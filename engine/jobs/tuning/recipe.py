"""The recipe of a tuning."""

from pydantic import Field

from ....sql import settings
from ..common.recipe import ChannelRanges, RecipeOnSpectra

FITTED_PRIORS = ("local", "references")


class TuningRecipe(RecipeOnSpectra):
    KIND = "tuning"
    REVISION = 4
    PARENTS = ("collocation", "adequacy", "cloud_screen")

    reference: str
    collocation: str = Field(exclude=True)
    adequacy: str | None  # if given, only the references that it passed are used
    cloud_screen: str | None = None  # earlier revisions had none
    scenes: str
    cloud: settings.CloudTests
    holdout: float
    seed: int
    bias_by: list[str]
    covariance: str
    components: int
    shrinkage: float | None
    wavenumbers: tuple[tuple[float, float], ...]
    excluded_channels: ChannelRanges
    gaussian_only: bool
    prior: str  # a file is known by its checksum
    surface: settings.Surface
    model: str  # the hash of the shipped tables
    own_model: str | None  # a user's, whose ingested spectra are then the CALC
