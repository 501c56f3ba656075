"""The settings of a run, and of the plugins in it."""

from collections.abc import Mapping
from typing import Any, Literal, Self, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from pabtool.arrays import Bools, Floats
from pabtool.errors import PabError, suggestion


class Options(BaseModel):
    """Base of every group of settings: immutable, finite, and strict about unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_bool_for_number(cls, value: Any, info: ValidationInfo) -> Any:
        wanted = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, bool) and {int, float} & {wanted, *get_args(wanted)}:
            raise ValueError("must be a number")
        return value


class Settings(Options):
    """What to estimate and how to probe. The defaults are the paper's, where it has one."""

    epsilon: float | str = Field(5.0, description="ε: tolerated rate loss, in Mbit/s or as '10%'")
    gamma: float = Field(0.8, gt=0, lt=1, description="γ: required probability of success")
    alpha: float = Field(-0.27, lt=0, description="α: slope of the likelihood, per Mbit/s")
    offset: float = Field(0.0, description="How far above the PAB half of the windows pass")
    min_rate: float = Field(1.0, ge=0.1, description="Lowest rate considered")
    max_rate: float = Field(100.0, le=10_000, description="Highest rate considered")
    grid_size: int = Field(100, ge=10, le=1000, description="B: rates on the grid")
    eta: float = Field(0.95, gt=0, lt=1, description="η: probability that an interval holds")
    beta: float | None = Field(None, gt=0, description="β: a fixed interval width, instead of η")
    slice_length: int = Field(10, ge=1, description="λ: measurements per slice")
    mode: Literal["chirp", "train"] = Field("chirp", description="Chirps or constant-rate trains")
    chirp_packets: int = Field(75, ge=3, le=1000, description="K: packets in a chirp")
    window: int = Field(15, ge=1, description="K_min: gaps in a window")
    packet_size: int = Field(1000, ge=100, le=9000, description="P: bytes in an IP packet")
    train_packets: int = Field(
        500, ge=10, le=5000, description="Packets in the flow that PAB is for"
    )
    budget: float = Field(2.0, gt=0, description="Mesh-wide probe traffic, in Mbit/s")
    sampler: str | None = Field(None, description="Sampler plugin; by default the estimator's own")
    concurrency: int = Field(8, ge=1, le=64, description="Most probes in flight at once")
    publish_every: int = Field(1, ge=1, description="Store estimates every this many slices")
    retrace_every: float = Field(600.0, ge=0, description="Seconds between route checks; 0: never")
    store_packets: bool = Field(True, description="Keep each packet's send and receive time")
    plugins: dict[str, dict[str, Any]] = Field(
        default_factory=dict, description="NAME.KEY settings of plugins and of the scenario"
    )

    @field_validator("epsilon", mode="before")
    @classmethod
    def _read_epsilon(cls, value: Any) -> float | str:
        text = str(value).strip()
        relative = text.endswith("%")
        try:
            number = float(text.removesuffix("%"))
        except ValueError:
            raise ValueError("give Mbit/s, such as 5, or a percentage, such as 10%") from None
        if not 0 < number < (100 if relative else np.inf):
            raise ValueError("must be above 0, and as a percentage below 100")
        return f"{number:g}%" if relative else number

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.max_rate <= self.min_rate:
            raise ValueError("max_rate must be above min_rate")
        if self.window >= self.chirp_packets:
            raise ValueError("window must be below chirp_packets")
        return self

    def tolerance(self, rate: ArrayLike) -> Floats:
        """ε in Mbit/s at each input rate."""
        rate = np.asarray(rate, dtype=float)
        if isinstance(self.epsilon, str):
            return rate * float(self.epsilon[:-1]) / 100
        return np.full_like(rate, self.epsilon)

    def passes(self, rate_in: Floats, rate_out: Floats) -> Bools:
        """The outcome z. With ε above the input rate, a window that was lost whole still fails."""
        # In binary, 15.1 is a hair less than 20.1 - 5; as a log has it, it passes.
        return (rate_out + 1e-9 >= rate_in - self.tolerance(rate_in)) & (rate_out > 0)


class SettingError(PabError):
    """A fault in the one setting `key`."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


OptionsT = TypeVar("OptionsT", bound=BaseModel)


def validate(model: type[OptionsT], values: Mapping[str, Any], prefix: str = "") -> OptionsT:
    """Build `model` from what a user typed, or raise one line that names the setting."""
    try:
        return model.model_validate(dict(values))
    except ValidationError as error:
        first = error.errors()[0]
        reason = first["msg"].removeprefix("Value error, ")
        if not first["loc"]:
            raise PabError(f"settings: {prefix}{reason}") from None
        key = str(first["loc"][0])
        if first["type"] == "extra_forbidden":
            hint = suggestion(key, set(model.model_fields) - {"plugins"})
            raise SettingError(f"unknown setting {prefix + key!r}; {hint}", key) from None
        raise SettingError(f"setting {prefix}{key} = {values.get(key)!r}: {reason}", key) from None
