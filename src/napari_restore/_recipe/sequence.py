"""The list of steps that a recipe's keywords are shorthand for."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .._core.declarations import Declaration, JobOptions
from .._core.options import ImageOptions
from .._core.settings import describe, option, refuse_unknown
from .._jobs.registry import DECLARATIONS, INPUTS, OPTIONS


class RecipeStep(NamedTuple):
    """One job of a recipe, and the keywords that it is given."""

    job: str
    options: Any

    @property
    def _declared(self) -> Declaration:
        return DECLARATIONS[self.job]


def _check_order(order: Any) -> tuple[str, ...] | None:
    names = order.replace(",", " ").split() if isinstance(order, str) else order
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise TypeError(f"order must list names of jobs, such as {list(DECLARATIONS)[1:3]}, not {order!r}.")
    refuse_unknown(names, DECLARATIONS, "job")
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"order names {twice[0]} twice. To do a job twice, restore the result again.")
    return tuple(names) or None


@dataclasses.dataclass(frozen=True, kw_only=True)
class RunOptions(ImageOptions):
    order: tuple[str, ...] | None = option(
        "Order of jobs",
        "Names of jobs, in the order in which they are to run. Others keep their places in "
        f"{', '.join(name for name, each in DECLARATIONS.items() if each.title)}.",
        object,
        convert=_check_order,
        metavar="JOB,JOB",
    )


def _fields() -> list[tuple[str, Any, Any]]:
    """Every job's options as fields of one dataclass, each once."""
    kinds = (each.options for each in DECLARATIONS.values())
    found = {field.name: field for kind in kinds for field in dataclasses.fields(kind) if field.metadata}
    return [
        (
            name,
            field.type,
            dataclasses.field(default=field.default, metadata=field.metadata, repr=name != "psf"),
        )
        for name, field in found.items()
    ]


#: The keywords of `restore` that a recipe holds.
Keywords: Any = dataclasses.make_dataclass(
    "Keywords", _fields(), bases=(RunOptions,), frozen=True, kw_only=True
)
#: The fields that only say whether an input was given.
NOTES = [item.noted_in for item in INPUTS.values() if item.noted_in]
#: The keywords that a user gives, by name.
KEYWORDS = {item.name: item for item in (*OPTIONS.values(), *describe(RunOptions)) if item.name not in NOTES}


def _options(name: str, values: Mapping[str, Any]) -> JobOptions:
    kind = DECLARATIONS[name].options
    return kind(**{field.name: values[field.name] for field in dataclasses.fields(kind)})


def asked_for(values: Mapping[str, Any]) -> list[RecipeStep]:
    """The jobs that a recipe's `values` switch on, in the registry's order."""
    steps = (RecipeStep(name, _options(name, values)) for name in DECLARATIONS)
    return [step for step in steps if step._declared.is_asked(step.options)]


def taker_of(name: str, steps: Sequence[RecipeStep]) -> str:
    """The job that does this one's work: itself, or a later one that has its switch as an option."""
    switch = DECLARATIONS[name].switch
    return [name, *(step.job for step in steps if switch in step._declared.settings)][-1]


def steps_of(values: Mapping[str, Any]) -> tuple[RecipeStep, ...]:
    """The jobs that run, in their order."""
    asked, values = asked_for(values), dict(values)
    for key, value in (pair for step in asked for pair in step._declared.defaults.items()):
        values[key] = value if values[key] == OPTIONS[key].default else values[key]
    takers = {taker_of(step.job, asked) for step in asked}
    names = [name for name, each in DECLARATIONS.items() if name in takers or not each.changes_every_pixel]
    steps = {}
    for name in reversed(names):  # An input that two jobs take goes to the later one.
        steps[name] = RecipeStep(name, _options(name, values))
        values |= {item.note[0]: OPTIONS[item.note[0]].default for item in DECLARATIONS[name].inputs}
    ordered = [name for name in values["order"] or () if name in steps]
    following = iter(ordered)
    return tuple(steps[next(following) if name in ordered else name] for name in names)
