"""Which of a centre's products a field belongs to. Each has a name of its own, so that none replaces another."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ...errors import BadInput
from ..records import Remark

OPERATIONAL = "ecmwf"
_MODELS = {"ea": "era5", "ei": "era-interim", "ai": "aifs"}  # by MARS class
_MAIN_STREAMS = (None, "oper", "scda", "dcda", "lwda")  # the last three are other cycles of the same model
MONTHLY_STREAMS = ("moda", "mnth", "mofc", "msmm", "mmsa", "edmo", "edmm", "dacl", "msda")
_STATES = (None, "an", "fc", "cf", "af", "cp", "4v", "fg", "ia", "oi", "missing", "unknown")  # by MARS type
_FINAL, _PRELIMINARY = "0001", "0005"
_REMEDY = "Retrieve the analysis or the forecast"


@dataclass(frozen=True)
class Product:
    """What a file says of a field, in MARS's terms. None where it does not say."""

    centre: str = "ecmf"
    mars_class: str | None = None
    stream: str | None = None
    mars_type: str | None = None
    expver: str | None = None
    over_time: str | None = None  # the statistic, if it is one

    def check(self) -> None:
        """Only the state of the air at one moment can be set beside a spectrum or a sonde."""
        if self.stream in MONTHLY_STREAMS:
            raise BadInput(f"it is a monthly mean (stream {self.stream}), and not the air at one time. {_REMEDY}")
        if self.over_time not in (None, "instant", "point"):
            raise BadInput(
                f"it is a mean or another statistic over time ({self.over_time}), and not the air at one time. "
                f"{_REMEDY}"
            )
        if self.mars_type in ("es", "pf"):
            raise BadInput(
                "it is a perturbed member or the spread of an ensemble. Retrieve the control or the analysis"
            )
        if self.mars_type not in (*_STATES, "em"):
            raise BadInput(f"it is of the type '{self.mars_type}', which is no state of the air. {_REMEDY}")

    @property
    def is_preliminary(self) -> bool:
        return self.expver == _PRELIMINARY

    def model(self, asked_for: str | None, otherwise: str = OPERATIONAL) -> str:
        """The user's word counts unless the class gainsays it: a folder may hold several models."""
        if self.centre != "ecmf":
            return asked_for or self.centre
        if self.mars_class is None:
            return asked_for or otherwise
        if self.mars_class == "od":
            return OPERATIONAL if asked_for is None or asked_for in _MODELS.values() else asked_for
        return _MODELS.get(self.mars_class, f"{OPERATIONAL}-{self.mars_class}")

    def name(self, model: str) -> str:
        """Such as era5, era5-enda-mean or ecmwf-enfo."""
        parts = [model]
        if self.expver not in (None, _FINAL, _PRELIMINARY):
            parts.append(str(self.expver))
        if self.stream not in _MAIN_STREAMS:
            parts.append(str(self.stream))
        if self.mars_type == "em":
            parts.append("mean")
        return "-".join(parts)


def unheeded_model(models: Iterable[str], asked_for: str | None) -> Iterator[Remark]:
    for model in sorted(set(models)):
        if asked_for not in (None, model):
            yield Remark(f"it names its own model, {model}, so --model was not applied to it.")
