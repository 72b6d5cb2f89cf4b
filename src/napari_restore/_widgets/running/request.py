"""What the controls ask for: a recipe, and the layers that go with it as arrays on the image's grid."""

from typing import Any, NamedTuple

from ..._api.run import Run
from ..._recipe.recipe import Recipe
from ..layers.sources import Source


class RunRequest(NamedTuple):
    source: Source
    recipe: Recipe
    #: By the name of each input.
    given: dict[str, Any]

    def run(self) -> Run:
        return Run(self.source.pixels, self.recipe, self.given)
