"""The recipe of a pair of subspaces."""

from ....sql import settings
from ..common.recipe import RecipeOnSpectra


class SubspacesRecipe(RecipeOnSpectra, settings.Subspaces):
    KIND = "subspaces"
    REVISION = 1

    files: list[str]  # the checksums of EUMETSAT's eigenvector files, if they give the signal space
    model: str  # the hash of the shipped tables
