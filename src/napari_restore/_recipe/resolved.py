"""What was estimated for each channel of each plane, as programs read it in `Recipe.resolved`."""

import dataclasses
from functools import cache
from typing import NamedTuple

from .._core.settings import Settings
from .._engine.plan import Plan
from .._jobs.common.filtering import FilterNoise
from .._jobs.common.solving import JointModelling
from .._solvers.auto import Auto
from .migrations import ReleasedNames


@dataclasses.dataclass(frozen=True)
class Estimates(ReleasedNames):
    """The noise model, whose fields and those of its parts it has too, and each step's record."""

    plan: Plan

    def __hash__(self) -> int:
        return hash((self.plan.model, frozenset(self.plan.estimates.items())))


@cache
def _with_frames(method: Auto, used: bool) -> Auto:
    return dataclasses.replace(method, use_frames=used)


class Resolved(NamedTuple):
    """How one channel of one plane was restored."""

    damage: Estimates
    settings: Settings

    @classmethod
    def of(cls, plan: Plan, method: Settings) -> "Resolved":
        """A published solver's settings are in its record. Ours say whether other frames were used."""
        choice, noise = plan.estimate(JointModelling.name), plan.estimate(FilterNoise.name)
        if isinstance(method, Auto) and method.use_frames is None:
            method = _with_frames(method, bool(noise and noise.frames))
        return cls(Estimates(plan), choice.settings if choice and choice.settings else method)
