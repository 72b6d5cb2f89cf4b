"""What was estimated for each channel of each plane, as programs read it in `Recipe.resolved`."""

import dataclasses
from collections.abc import Mapping
from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple

from .._core.settings import Settings
from .._engine.tile_data import Plan
from .._noise.model import NoiseModel
from .._solvers.auto import Auto


@dataclasses.dataclass(frozen=True)
class Estimates:
    """The noise model, whose fields and those of its parts it has too, and each operation's record."""

    model: NoiseModel
    #: By the operation's name: one record or None, or one for each colour of a mosaic.
    records: Mapping[str, tuple[Any, ...]]

    def __hash__(self) -> int:
        return hash((self.model, *self.records.items()))

    @property
    def plan(self) -> Plan:
        return Plan(self.model, self.records)

    # What follows keeps the names of releases 0.1 and 0.2.

    @property
    def stripes(self) -> Any:
        return self.plan.estimate("stripes")

    @property
    def exposure(self) -> tuple[float, ...]:
        found = self.plan.estimate("defects")
        return dataclasses.astuple(found) if found else (1.0, 0.0)

    @property
    def sigma(self) -> float:
        if choice := self.plan.estimate("solver"):
            return float(choice.sigma)
        return self.model.sensor.typical_noise if self.plan.estimate("denoise") else 0.0

    @property
    def blurred(self) -> bool:
        return bool(
            self.plan.estimate("deconvolve") or getattr(self.plan.estimate("solver"), "blurred", False)
        )

    @property
    def light(self) -> Any:
        if (noise := self.plan.estimate("denoise")) is None:
            return None
        sharp, scaling = self.plan.estimate("deconvolve"), self.model.scaling
        ground = (sharp.background - scaling.offset) / scaling.scale if sharp else 0.0
        steps = sharp.steps if sharp else 0
        return SimpleNamespace(
            floor=noise.floor, gain=noise.gain, correlation=noise.correlation, ground=ground, steps=steps
        )

    def __getattr__(self, name: str) -> Any:
        if name in ("faint_hot", "faint_dead"):
            return 0.0
        if not name.startswith("_") and name != "model":
            for part in self.model, self.model.impulses, self.model.scaling, self.model.sensor:
                if hasattr(part, name):
                    return getattr(part, name)
        raise AttributeError(name)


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
        choice, noise = plan.estimate("solver"), plan.estimate("denoise")
        if isinstance(method, Auto) and method.use_frames is None:
            method = _with_frames(method, bool(noise and noise.frames))
        return cls(Estimates(*plan), choice.settings if choice and choice.settings else method)
