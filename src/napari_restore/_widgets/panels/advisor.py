"""The diagnosis at the head of a solver panel. It points to the jobs that would help, and warms them up."""

import importlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._api.diagnosis import diagnose_run
from ..._api.dry_run import dry_run
from ..._api.report import Diagnosis
from ..._api.run import Run
from ..._core.words import percent
from ..._jobs.registry import DECLARATIONS
from ..._recipe.recipe import FACTS, Recipe
from ..._tiling.schedule import Running
from ..forms import controls
from ..forms.jobs import JobsForm
from ..layers.sources import Source
from ..running.runner import Runner

_ABOUT_THE_IMAGE = "nodata", "channel_axis", "plane_axes", "alpha", *FACTS
_LOOKING = "Looking at the image…"
#: Noise of this share of the contrast range shows on the screen.
_NOISY = 0.025


class Advisor(controls.Message):
    def __init__(self, damage: JobsForm) -> None:
        super().__init__()
        self.runner, self.warmer, self._damage = Runner(), Runner(), damage
        self._subject: Any = None
        self._request: tuple[Run, Any] | None = None
        self._warm: set[Any] = set()
        self._names: Sequence[str] = ()
        self._found: Diagnosis | None = None
        #: Whether Run would do just what the diagnosis foretells.
        self._is_plain = True

    def stop(self) -> None:
        self._subject = self._request = None
        self.runner.cancel("")
        self.warmer.cancel("")

    def forget(self) -> None:
        self.stop()
        self._damage.basic.suit(None)
        self._show(None, 0)
        self.setText("")

    def follow(self, source: Source, run: Run) -> None:
        """Diagnose again, if the image has changed."""
        recipe = run.request
        kinds = *(step.job for step in recipe._asked), *run.arrays
        self._request = run, (run.image.dtype, run.layout.frames > 1, recipe.noise, kinds)
        plain = replace(Recipe(), **{name: getattr(recipe, name) for name in _ABOUT_THE_IMAGE})
        self._is_plain = recipe == plain
        if (subject := (source.stamp, source.layout, recipe.nodata)) != self._subject:
            self._subject, self._names = subject, source.channel_names
            self._damage.basic.suit(source)
            self._show(None, 0)
            self.setText(_LOOKING)
            span = float(np.ptp(source.layer.contrast_limits))
            work = diagnose_run(Run(source.pixels, plain), source.metadata.subject)
            self.runner.start(
                work,
                lambda found: self._show(found, span),
                self._say,
                lambda _, note: self._say(note or _LOOKING),
            )
        elif not self.runner.busy:
            self._tell()

    def _say(self, text: str) -> None:
        if text and self._subject is not None:
            self.setText(text)

    def _show(self, found: Diagnosis | None, span: float) -> None:
        findings = found._findings(self._names) if found else {}
        sigmas = [each.sigma for each in (found.channels if found else ()) if each.sensor != "drawn"]
        if sigmas and max(sigmas) > _NOISY * span:
            is_named = any(each.removes_noise and each.fault in findings for each in DECLARATIONS.values())
            words = (
                f"The noise is {percent(max(sigmas) / span)} of the displayed range, and hides faint detail."
            )
            findings |= {} if is_named else {"noise": words}
        advice = found._first_advice() if found else {}
        for form in self._damage.jobs.values():
            own = advice.get(form.declared.fault)
            form.advise(findings.get(form.declared.fault, ""), own and getattr(own.finding, "value", None))
        self._damage.basic.reveal()
        self._found = found
        self._tell()

    def _tell(self) -> None:
        if self._found:
            self.setText(
                " ".join([self._found._about_sensor(), self._found._about_run() if self._is_plain else ""])
            )
            self._warm_up()

    def _warm_up(self) -> None:
        """Compile what the ticked jobs need while the user reads."""
        if self._request and self._request[1] not in self._warm and not self.warmer.busy:
            run, kind = self._request
            self._warm.add(kind)
            self.warmer.start(_warming(run), lambda _: self._warm_up(), lambda _: None)


def _warming(run: Run) -> Running[None]:
    yield from dry_run(run)
    if run.layout.frames > 1:
        importlib.import_module("matplotlib.backends.backend_qtagg")
