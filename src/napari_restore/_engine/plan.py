"""What is known of one channel of one plane: its noise model, and what each step estimated and decided."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .._noise.model import NoiseModel


@dataclass(frozen=True)
class Verdict:
    """What a step's check says of its estimate."""

    #: Each says what is wrong, and what would help.
    warnings: tuple[str, ...] = ()
    is_skipped: bool = False


def skip(why: str) -> Verdict:
    return Verdict((why,), is_skipped=True)


def caution(*warnings: str) -> Verdict | None:
    """The verdict that a step is applied, with these warnings if there are any."""
    return Verdict(warnings) if warnings else None


def strictest(verdicts: Iterable[Verdict | None]) -> Verdict | None:
    """One verdict with the warnings of all, which skips the step if any does."""
    if not (given := [each for each in verdicts if each]):
        return None
    warnings = dict.fromkeys(warning for each in given for warning in each.warnings)
    return Verdict(tuple(warnings), any(each.is_skipped for each in given))


def stricter(one: Verdict | None, other: Verdict | None) -> Verdict | None:
    return strictest([one, other])


@dataclass(frozen=True)
class Plan:
    model: NoiseModel
    #: By each step's name: one estimate, or one for each colour of a mosaic.
    estimates: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    verdicts: Mapping[str, Verdict] = field(default_factory=dict)

    @property
    def is_mosaic(self) -> bool:
        return self.model.sensor.kind == "mosaic"

    def estimate(self, name: str, colour: int | None = None) -> Any:
        """The estimate of a step, or None. For a whole mosaic it is the first that any colour has."""
        colours = self.estimates.get(name, (None,))
        if colour is not None:
            return colours[colour % len(colours)]
        return next((each for each in colours if each is not None), None)

    def skips(self, name: str) -> bool:
        return name in self.verdicts and self.verdicts[name].is_skipped


def estimates_in(plans: Iterable[Plan], name: str) -> list[Any]:
    """Every estimate that the step of this `name` has in any of the `plans`."""
    return [each for plan in plans for each in plan.estimates.get(name, ()) if each is not None]


def warnings_in(plans: Sequence[Plan]) -> list[str]:
    """The warnings of all checks, each once."""
    verdicts = (verdict for plan in plans for verdict in plan.verdicts.values())
    return list(dict.fromkeys(warning for verdict in verdicts for warning in verdict.warnings))


def merged(plans: Sequence[Plan], more: Sequence[Plan]) -> tuple[Plan, ...]:
    """The `plans` of some channels, with the estimates and verdicts that `more` have for the same ones."""
    return tuple(
        Plan(plan.model, {**plan.estimates, **other.estimates}, {**plan.verdicts, **other.verdicts})
        for plan, other in zip(plans, more, strict=True)
    )
