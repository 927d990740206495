"""obscalc.toml, checked."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from ..errors import ObscalcError

FILE_NAME = "obscalc.toml"
TEMPLATE = Path(__file__).with_name(FILE_NAME)

Kind = Literal["sonde", "nwp", "product"]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(gt=0, le=1)]
StateVectors = Annotated[int, Field(ge=1, le=101)]


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError("a range starts with its lower end")
    return ends


Range = Annotated[tuple[Positive, Positive], AfterValidator(_rising)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True)

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_no_number(cls, value: Any, about: ValidationInfo) -> Any:
        kind = cls.model_fields[str(about.field_name)].annotation
        if isinstance(value, bool) and bool not in (kind, *get_args(kind)):
            raise ValueError("it takes no true or false")
        return value

    def overridden(self, **flags: Any) -> Self:
        """A copy with the flags that are not None."""
        try:
            return self.model_validate(self.model_dump() | {k: v for k, v in flags.items() if v is not None})
        except ValidationError as error:
            raise ObscalcError(_explain(error)) from None


class Ingest(Section):
    keep: Literal["near-sites", "clear", "all"] = "all"
    sites: tuple[
        str | tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=360)]], ...
    ] = ()
    radius_km: Positive | None = None
    level2_water_vapour: Literal["mixing_ratio", "specific_humidity"] = "mixing_ratio"


class Criteria(Section):
    source: str | None = None


class NwpCollocation(Criteria):
    radius_km: NotNegative | None = None
    window_min: NotNegative = 60.0


class ProductCollocation(Criteria):
    radius_km: NotNegative = 100.0
    window_min: NotNegative = 60.0


class SondeCollocation(Criteria):
    radius_km: NotNegative = 100.0
    window_min: NotNegative = 180.0
    nearest: bool = False


class Collocation(Section):
    sonde: SondeCollocation = SondeCollocation()
    nwp: NwpCollocation = NwpCollocation()
    product: ProductCollocation = ProductCollocation()


class Surface(Section):
    radius_km: NotNegative = 250.0
    window_min: NotNegative = 180.0
    emissivity: Share | Annotated[tuple[tuple[Positive, Share], ...], Field(min_length=1)] | None = None


class CloudScreen(Section):
    evidence: Positive = 4.0


class CloudTests(Section):
    window_k: Positive = 1.5
    skin_k: Positive = 4.0
    split_window_k: Positive = 0.6
    short_wave_k: Positive = 1.2
    detectors_k: Positive = 0.5


class Tuning(Section):
    scenes: Literal["clear-ocean-night", "clear", "all"] = "clear-ocean-night"
    holdout: Annotated[float, Field(ge=0, lt=1)] = 0.0
    seed: Annotated[int, Field(ge=0)] = 0
    bias_by: tuple[Literal["platform", "scan", "detector"], ...] = ("platform",)
    covariance: Literal["diagonal", "components", "full"] = "components"
    components: Annotated[int, Field(ge=1, le=400)] = 120
    shrinkage: Share | None = None
    wavenumbers: Annotated[tuple[Range, ...], Field(min_length=1)] = ((645, 980), (1080, 1899.75))
    gaussian_only: bool = True
    prior: str = "local"
    cloud: CloudTests = CloudTests()


class Regression(Section):
    train_on: Literal["calculated", "observed"] = "calculated"
    eigenvectors: Annotated[int, Field(ge=1, le=500)] | None = None
    noise_factor: NotNegative = 1.0


class Retrieval(Section):
    state: Literal["components", "levels"] = "components"
    components: tuple[StateVectors, StateVectors, StateVectors] = (30, 30, 15)
    ozone: bool | None = None
    limits: bool = True
    first_guess: Literal["eof", "prior"] = "eof"


class Subspaces(Section):
    counts: Annotated[tuple[Annotated[int, Field(ge=1, le=500)], ...], Field(min_length=1, max_length=3)] = (90, 120)
    selection: Literal["plain", "progressive"] = "progressive"
    banned_channels: tuple[Annotated[int, Field(ge=1, le=8461)], ...] = ()
    banned_eigenvectors: tuple[tuple[Annotated[int, Field(ge=1, le=3)], Annotated[int, Field(ge=1)]], ...] = ()
    most_spectra: Annotated[int, Field(ge=1)] = 20_000


class Validation(Section):
    pressures_hpa: Annotated[tuple[Positive, ...], Field(min_length=1)] = (
        *(1000, 950, 925, 900, 850, 800, 750, 700, 650, 600, 550, 500, 450, 400, 350, 300, 250, 200, 150, 100),
        *(70, 50, 30, 20, 10),
    )
    mismatch_k: tuple[NotNegative, NotNegative] | None = None
    mismatch_pct: tuple[NotNegative, NotNegative] | None = None
    humidity_top: Literal["sonde type", "tropopause"] | NotNegative = "sonde type"


class Assessment(Section):
    sonde_noise_k: NotNegative = 0.14
    sonde_noise_pct: NotNegative = 1.4
    draws: Annotated[int, Field(ge=50)] = 400
    radii_km: Annotated[tuple[Positive, ...], Field(min_length=1)] = (25, 50, 75, 100, 150)
    windows_min: Annotated[tuple[Positive, ...], Field(min_length=1)] = (30, 60, 120, 180, 360)


class Adequacy(Section):
    threshold: Positive = 2.0


class Sizes(Section):
    """In the variable's unit, and that a year."""

    step: Positive
    drift: Positive
    detect: Positive


class Temperature(Sizes):
    step: Positive = 0.1
    drift: Positive = 0.02
    detect: Positive = 0.02


class RelativeHumidity(Sizes):
    step: Positive = 1.0
    drift: Positive = 0.2
    detect: Positive = 0.2


class Brightness(Sizes):
    step: Positive = 0.03
    drift: Positive = 0.005
    detect: Positive = 0.01


class Limit(Section):
    variable: Literal["temperature", "relative_humidity", "bt"]
    most: Positive
    between: tuple[NotNegative, NotNegative] = (0, 8461)
    instrument: str | None = Field(None, exclude_if=lambda name: name is None)  # whose channels; else the first one's


class Monitor(Section):
    reference: Kind | None = None
    most_scenes_a_day: Annotated[int, Field(ge=1)] = 10_000
    false_discovery_rate: Annotated[float, Field(gt=0, lt=0.5)] = 0.05
    open_days: NotNegative = 30
    temperature: Temperature = Temperature()
    relative_humidity: RelativeHumidity = RelativeHumidity()
    bt: Brightness = Brightness()
    limits: tuple[Limit, ...] = ()


class Update(Section):
    inputs: tuple[str, ...] = ()
    fetch: tuple[Literal["igra", "iasi-l1c", "iasi-l2", "era5"], ...] = ()
    fetch_sites: tuple[str, ...] = ()
    fetch_days: Annotated[int, Field(ge=1, le=36_500)] = 30
    tuning: str | None = None
    retrieval: str = "retrieval"
    derive: tuple[Literal["vomel", "interpolated"], ...] = ()
    validations: tuple[tuple[str, Kind], ...] | None = None
    monitor: bool = True


class Settings(Section):
    ingest: Ingest = Ingest()
    collocation: Collocation = Collocation()
    surface: Surface = Surface()
    cloud_screen: CloudScreen = CloudScreen()
    tuning: Tuning = Tuning()
    eof: Regression = Regression()
    retrieval: Retrieval = Retrieval()
    subspaces: Subspaces = Subspaces()
    validation: Validation = Validation()
    assessment: Assessment = Assessment()
    adequacy: Adequacy = Adequacy()
    monitor: Monitor = Monitor()
    update: Update = Update()


def read_settings(folder: Path) -> Settings:
    path = folder / FILE_NAME
    try:
        return Settings.model_validate(tomllib.loads(path.read_text("utf-8-sig")) if path.exists() else {})
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise ObscalcError(f"{path}: not TOML in UTF-8: {error}") from None
    except ValidationError as error:
        raise ObscalcError(f"{path}: {_explain(error)}") from None


def _explain(error: ValidationError) -> str:
    first = error.errors()[0]
    if first["type"] == "extra_forbidden":
        return f"{'.'.join(part for part in first['loc'] if isinstance(part, str))}: no such setting."
    # Where a value can be of several types, the place ends with the name of one.
    key = ".".join(part for part in map(str, first["loc"]) if part.isidentifier() and part not in ("str", "float"))
    return f"{key}: {first['msg'].lower().removeprefix('value error, ')}."
