"""The recipe of the cloud screen."""

from ....sql import settings
from ..common.recipe import ChannelRanges, RecipeOnSpectra


class CloudScreenRecipe(RecipeOnSpectra, settings.CloudScreen):
    KIND = "cloud_screen"
    REVISION = 2

    radius_km: float  # within which a sonde or a product can speak for the surface
    window_min: float
    excluded_channels: ChannelRanges
    model: str  # the hash of the shipped tables

    @property
    def surface(self) -> settings.Surface:
        return settings.Surface(radius_km=self.radius_km, window_min=self.window_min)
