"""The job file's keys."""

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictInt, model_validator

from stx_dask.cluster.settings import ClusterSettings
from stx_dask.data.options import ReadOptions

Text = Annotated[
    str, BeforeValidator(lambda x: x.isoformat() if isinstance(x, date) else x)
]  # TOML has dates of its own
Station = Annotated[str, BeforeValidator(lambda x: str(x) if type(x) is int else x)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class PeriodSettings(Section):
    start: Text
    end: Text
    stations: tuple[Station, ...] = ()


class DataSettings(ReadOptions):
    path: str | tuple[str, ...]
    stations: str | None = None
    season: tuple[str, str] | None = None
    exclude_stations: tuple[Station, ...] = ()
    exclude_periods: tuple[PeriodSettings, ...] = ()
    exclude_above: float | None = Field(default=None, allow_inf_nan=False)

    def read_options(self) -> ReadOptions:
        return ReadOptions(**{key: getattr(self, key) for key in ReadOptions.model_fields})


class MarginSettings(Section):
    kind: Literal["gpd", "ranks", "frechet"] = "gpd"
    quantile: float = 0.97
    resolution: float | Literal["auto"] = "auto"
    thresholds: dict[str, float] = {}


class ModelSettings(Section):
    family: str = "storms"
    correlation: Any = None  # a name or, from Python, an object
    random_set: Any = None
    disc: Literal["exact", "linear"] = "exact"
    drift: Literal["none", "free", "tied"] | None = None
    anisotropy: bool | None = None
    nugget: bool | None = None
    inverted: bool | None = None
    start: dict[str, float] = {}
    fixed: dict[str, float] = {}
    bounds: dict[str, tuple[float, float]] = {}
    free: tuple[str, ...] = ()
    starts: int | None = Field(default=None, ge=1)
    stages: bool = False

    def options(self) -> dict[str, Any]:
        """The keys that choose the model."""
        return {key: value for key, value in self if key not in self.search()}

    def search(self) -> dict[str, Any]:
        """The keys that steer the fit."""
        keys = ("start", "fixed", "bounds", "free", "starts", "stages")
        return {key: getattr(self, key) for key in keys}


class LikelihoodSettings(Section):
    lags: tuple[StrictInt, ...] | None = None
    max_distance: float | None = None
    evaluation: Literal["auto", "tasks", "sharded"] = "auto"
    compress: bool = True


class UncertaintySettings(Section):
    method: Literal["jackknife", "sandwich", "bootstrap", "none"] = "jackknife"
    blocks: Literal["seasons", "months"] | StrictInt = "seasons"
    refit_margins: bool = False
    window: int = Field(default=0, ge=0)
    replicates: int = Field(default=200, ge=20)
    profile: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _options_suit_the_method(self) -> "UncertaintySettings":
        owners = {"refit_margins": "jackknife", "window": "sandwich", "replicates": "bootstrap"}
        for key, method in owners.items():
            changed = getattr(self, key) != type(self).model_fields[key].default
            if changed and self.method != method:
                raise ValueError(f"{key} applies only to method = '{method}'. Remove one of them")
        return self


class Job(Section):
    data: DataSettings
    margins: MarginSettings = MarginSettings()
    model: ModelSettings = ModelSettings()
    likelihood: LikelihoodSettings = LikelihoodSettings()
    uncertainty: UncertaintySettings = UncertaintySettings()
    cluster: ClusterSettings = ClusterSettings()
    seed: int = Field(default=0, ge=0)

    def to_dict(self) -> dict[str, Any]:
        """As JSON. A user's own piece of a model gives its repr."""
        return self.model_dump(mode="json", fallback=repr)
