"""Defines what an experiment is given, and what it returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Recording:
    seconds: np.ndarray
    """(tasks,), with inf for a lost one."""
    source: str


@dataclass(frozen=True)
class Settings:
    seed: int = 0
    quick: bool = False
    workers: int = 512
    """This and `recording` concern the AWS experiment alone."""
    recording: Recording | None = None


@dataclass(frozen=True)
class Claim:
    claim: str
    found: str
    holds: bool | np.bool_
    by: str = "paper"
    """Who makes the claim: the paper, or polarlambda."""


@dataclass(frozen=True)
class Outcome:
    figure: "Figure"
    source: str
    """Whether the numbers were computed, simulated, replayed or measured. It is printed on the picture."""
    numbers: dict[str, Any]
    claims: list[Claim]
