"""The settings of a run, and of the plugins in it."""

import re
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

Question = Literal["spare", "paper"]
"""What a run asks: the steady rate that can be added to a path, or the paper's PAB."""

PAPER_SETTINGS = frozenset(
    {"alpha", "offset", "beta", "mode", "chirp_packets", "window", "packet_size", "train_packets"}
)
"""The settings that mean nothing to the spare rate."""

_AUTO_RANGE = (0.1, 100_000.0)
# Neighbouring rates are then 2% apart.
_AUTO_GRID_SIZE = 720
_FASTEST_PAPER_RATE = 10_000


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

    epsilon: float | str = Field(
        5.0, description="ε: tolerated rate loss, in Mbit/s or as '10%'; 'auto': the spare rate"
    )
    gamma: float = Field(0.8, gt=0, lt=1, description="γ: required probability of success")
    alpha: float = Field(-0.27, lt=0, description="α: slope of the likelihood, per Mbit/s")
    offset: float = Field(0.0, description="How far above the PAB half of the windows pass")
    min_rate: float = Field(1.0, ge=0.1, description="Lowest rate considered")
    max_rate: float | Literal["auto"] = Field(
        100.0, description="Highest rate considered; 'auto': 100 Gbit/s"
    )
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
    budget: float | str = Field(
        2.0, description="Probe traffic: Mbit/s for the mesh, or a share of each path, as '0.5%'"
    )
    link_share: float = Field(
        0.05, gt=0, le=1, description="Most of a link that spare-rate probes take in any minute"
    )
    verify_bytes: float = Field(
        32e6, ge=0, le=1e10, description="Longest flow sent to look for rate limiters; 0: none"
    )
    keep: str | None = Field(
        None, description="How long to keep detailed rows, as '30d' or '12h'; by default for ever"
    )
    sampler: str | None = Field(None, description="Sampler plugin; by default the estimator's own")
    concurrency: int = Field(8, ge=1, le=64, description="Most probes in flight at once")
    publish_every: int = Field(1, ge=1, description="Store estimates every this many slices")
    retrace_every: float = Field(600.0, ge=0, description="Seconds between route checks; 0: never")
    store_packets: bool = Field(True, description="Keep each packet's send and receive time")
    plugins: dict[str, dict[str, Any]] = Field(
        default_factory=dict, description="NAME.KEY settings of plugins and of the scenario"
    )

    @model_validator(mode="before")
    @classmethod
    def _follow_auto(cls, values: Any) -> Any:
        """One `auto` asks for the spare rate, which has its own defaults."""
        if not isinstance(values, Mapping):
            return values
        if not any(_is_auto(values.get(key)) for key in ("epsilon", "max_rate")):
            return values
        grid = {"min_rate": _AUTO_RANGE[0], "grid_size": _AUTO_GRID_SIZE}
        return {"epsilon": "auto", "max_rate": "auto", **grid, **values}

    @field_validator("epsilon", mode="before")
    @classmethod
    def _read_epsilon(cls, value: Any) -> float | str:
        return "auto" if _is_auto(value) else _rate_or_share(value, "5", "10%")

    @field_validator("budget", mode="before")
    @classmethod
    def _read_budget(cls, value: Any) -> float | str:
        return _rate_or_share(value, "2", "0.5%")

    @field_validator("max_rate", mode="before")
    @classmethod
    def _read_max_rate(cls, value: Any, info: ValidationInfo) -> float | str:
        spare = info.data.get("epsilon") == "auto"
        if _is_auto(value):
            if not spare:
                raise ValueError("a number for epsilon needs a number for max_rate, such as 1000")
            return "auto"
        try:
            rate = float(str(value))
        except ValueError:
            raise ValueError("must be a number, or auto") from None
        if not rate <= (most := _AUTO_RANGE[1] if spare else _FASTEST_PAPER_RATE):
            raise ValueError(f"must be less than or equal to {most:g}")
        return rate

    @field_validator("keep", mode="before")
    @classmethod
    def _read_keep(cls, value: Any) -> str | None:
        if value is None:
            return None
        parse_duration(str(value))
        return str(value).strip().lower()

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.top_rate <= self.min_rate:
            raise ValueError("max_rate must be above min_rate")
        if self.window >= self.chirp_packets:
            raise ValueError("window must be below chirp_packets")
        if self.question == "paper" and self.budget_share is not None:
            raise ValueError("a budget in % needs epsilon=auto; give Mbit/s instead")
        if self.question == "spare" and self.mode == "train":
            raise ValueError("mode=train needs a number for epsilon, such as 5")
        return self

    @property
    def question(self) -> Question:
        return "spare" if self.epsilon == "auto" else "paper"

    @property
    def top_rate(self) -> float:
        """`max_rate` as a number."""
        return _AUTO_RANGE[1] if self.max_rate == "auto" else self.max_rate

    @property
    def budget_rate(self) -> float:
        """The mesh-wide budget in Mbit/s; infinite if it is a share of each path."""
        return np.inf if isinstance(self.budget, str) else self.budget

    @property
    def budget_share(self) -> float | None:
        return float(self.budget[:-1]) / 100 if isinstance(self.budget, str) else None

    @property
    def keep_seconds(self) -> float | None:
        return None if self.keep is None else parse_duration(self.keep)

    def tolerance(self, rate: ArrayLike) -> Floats:
        """ε in Mbit/s at each input rate."""
        rate = np.asarray(rate, dtype=float)
        if self.epsilon == "auto":
            return np.zeros_like(rate)
        if isinstance(self.epsilon, str):
            return rate * float(self.epsilon[:-1]) / 100
        return np.full_like(rate, self.epsilon)

    def passes(self, rate_in: Floats, rate_out: Floats) -> Bools:
        """The outcome z. With ε above the input rate, a window that was lost whole still fails."""
        # In binary, 15.1 is a hair less than 20.1 - 5; as a log has it, it passes.
        return (rate_out + 1e-9 >= rate_in - self.tolerance(rate_in)) & (rate_out > 0)


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() == "auto"


def _rate_or_share(value: Any, rate: str, share: str) -> float | str:
    """Mbit/s, or a percentage as text. `rate` and `share` are examples for the error."""
    if isinstance(value, bool):
        raise ValueError("must be a number")
    text = str(value).strip()
    relative = text.endswith("%")
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        raise ValueError(f"give Mbit/s, such as {rate}, or a percentage, such as {share}") from None
    if not 0 < number < (100 if relative else np.inf):
        raise ValueError("must be above 0, and as a percentage below 100")
    return f"{number:g}%" if relative else number


_UNITS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}


def parse_duration(text: str) -> float:
    """Seconds from "90s", "15m", "12h", "30d" or "2w". Raises ValueError with the remedy."""
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([a-z]+)", text.strip().lower())
    if match is None or match[2] not in _UNITS or not float(match[1]):
        raise ValueError("give a time above 0 with its unit, such as 90s, 15m, 12h or 30d")
    return float(match[1]) * _UNITS[match[2]]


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
