"""How to solve: the settings that `fairclust.solve` and the commands share."""

import os
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from fairclust.base.errors import InputError

Method = Literal["best", "paper", "bicriteria", "exact", "centroids"]


class CheckedModel(BaseModel):
    """A field's name is its keyword and its flag; its description is the flag's help."""

    # A default is validated like a given value, so that both are stored and hashed alike.
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        defer_build=True,
        hide_input_in_errors=True,
        validate_default=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _path_as_text(cls, value: Any) -> Any:
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    @classmethod
    def checked(cls, **values: Any) -> Self:
        """For values whose types are not known yet, such as those of flags."""
        return cls(**values)

    def __init__(self, /, **values: Any) -> None:
        """Raises `InputError`, with one plain message for the first value that is wrong."""
        try:
            super().__init__(**values)
        except ValidationError as error:
            fault = error.errors()[0]
            rule = fault["msg"].removeprefix("Value error, ")
            if not fault["loc"]:
                raise InputError(rule) from None
            name = str(fault["loc"][0])
            flag = f"{name} (--{name.replace('_', '-')})"
            if fault["type"] == "missing":
                raise InputError(f"{flag} is required.") from None
            if fault["type"] == "extra_forbidden":
                raise InputError(f"There is no setting named {name!r}.") from None
            rule = rule.removeprefix("Input ")
            raise InputError(f"{flag} {rule}, but is {fault['input']!r}.") from None


class Options(CheckedModel):
    """The algorithm and when it stops."""

    method: Method = Field(default="best", description="The algorithm.")
    gap: float | None = Field(
        default=None,
        ge=0,
        description="Stop once objective / lower_bound - 1 is at most this "
        "(default: 0.001; for exact, 0.000001).",
    )
    time_limit: float | None = Field(
        default=None, gt=0, description="Seconds, after which the best plan so far is written."
    )
    guesses: Literal["grid", "all"] = Field(
        default="grid", description="A few guesses of the optimum, or the paper's whole set."
    )
    epsilon: float = Field(
        default=0.01, gt=0, lt=1, description="The rounding's failure probability."
    )
    gamma: float = Field(
        default=0.1, gt=0, lt=1, description="bicriteria opens at most k / (1 - gamma) centers."
    )
    baseline: bool = Field(
        default=False, description="Also solve for the total cost, blind to groups."
    )
    seed: int = Field(default=0, ge=0, lt=2**63, description="The seed of every random choice.")

    @property
    def target_gap(self) -> float:
        if self.gap is not None:
            return self.gap
        return 1e-6 if self.method == "exact" else 1e-3

    @property
    def follows_paper(self) -> bool:
        return self.method in ("paper", "bicriteria")

    @property
    def blind(self) -> "Options":
        """The options of the baseline."""
        return Options(seed=self.seed, gap=max(self.target_gap, 1e-3), time_limit=self.time_limit)
