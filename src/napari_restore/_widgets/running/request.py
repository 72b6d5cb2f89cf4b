"""What the controls ask for: a recipe, and the layers that go with it as arrays on the image's grid."""

import weakref
from dataclasses import replace
from typing import Any

import numpy as np

from ..._api import darks
from ..._api.job import Job
from ..._core.types import Mask
from ..._engine.companions import Companions
from ..._recipe.recipe import Recipe
from ..._tiling.schedule import Running
from ..layers.sources import Source

_found: weakref.WeakKeyDictionary[Any, tuple[Any, Mask]] = weakref.WeakKeyDictionary()


def bad_pixels_of(frames: Source) -> Running[Mask]:
    """They are kept until the layer changes, since each preview needs them."""
    if _found.get(frames.layer, (None,))[0] != (stamp := frames.stamp):
        _found[frames.layer] = stamp, (yield from darks.finding(frames.pixels, frames.layout))
    return _found[frames.layer][1]


class RunRequest:
    """Its mask is whole only after `prepare`, which looks at the dark frames."""

    def __init__(self, source: Source, recipe: Recipe, companions: Companions, dark: Source | None) -> None:
        self.source, self.companions, self._dark = source, companions, dark
        self.recipe = recipe._with(earlier=source.history)
        if dark:
            self._bad = np.zeros(dark.layout.plane_shape, bool)
            mask = darks.with_bad_pixels(companions.mask, self._bad, recipe, source.layout)
            self.companions = replace(companions, mask=mask)

    def job(self) -> Job:
        return Job(self.source.pixels, self.recipe, self.companions)

    def prepare(self) -> Running[None]:
        if self._dark:
            for _ in bad_pixels_of(self._dark):
                yield 0.0
            self._bad[...] = _found[self._dark.layer][1]
