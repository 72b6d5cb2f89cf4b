"""The jobs' rows under their headings. Those that do not suit the image are one click away."""

import itertools
from collections.abc import Sequence

from qtpy.QtWidgets import QLabel

from ..layers.sources import Source
from . import controls
from .job_forms import JobForm


class JobList(controls.Rows):
    def __init__(self, jobs: Sequence[JobForm]) -> None:
        self._jobs, self._suited, self._shows_all = jobs, list(jobs), False
        self.advised_button = controls.Button(
            "Tick all advised", "Tick each job that would help.", self._tick_advised
        )
        self.more_button = controls.Button(
            "", "Show or hide the jobs for other kinds of image.", self._toggle
        )
        super().__init__(controls.side_by_side(self.advised_button, self.more_button))
        self._groups = []
        for title, members in itertools.groupby(jobs, lambda job: job.declared.group):
            heading, rows = QLabel(title, styleSheet="color: gray; font-style: italic"), list(members)
            self._groups.append((heading, rows))
            self.add(heading, *(job.row for job in rows))
        self.reveal()

    def suit(self, source: Source | None) -> None:
        """Offer what suits the `source`. With none, as for a folder, offer all."""
        self._suited = list(self._jobs)
        if source:
            facts = source.metadata.subject, source.layout.frames > 1, source.layout.channel_axis is not None
            self._suited = [job for job in self._jobs if job.declared.suits(*facts)]
        self.reveal()

    def reveal(self) -> None:
        """A job that is ticked or advised is always shown."""
        others = [job for job in self._jobs if not (job in self._suited or job.is_on or job.is_advised)]
        for heading, jobs in self._groups:
            shown = [job for job in jobs if self._shows_all or job not in others]
            self.show_part(heading, bool(shown) and len(self._groups) > 1)
            for job in jobs:
                self.show_part(job.row, job in shown)
        self.more_button.text = "Fewer jobs" if self._shows_all else "More jobs"
        self.more_button.block(None if others else "There are no more jobs to show.")
        is_open = any(job.is_advised and not job.is_on for job in self._jobs)
        self.advised_button.block(None if is_open else "There is no advised job left to tick.")

    def _toggle(self) -> None:
        self._shows_all = not self._shows_all
        self.reveal()

    def _tick_advised(self) -> None:
        for job in self._jobs:
            job.take_advice()
