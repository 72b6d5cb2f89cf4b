"""How the flags of `run` are read and listed."""

from pathlib import Path
from typing import Any

import typer.core

from .._jobs.registry import DECLARATIONS
from .parsing import WORDED, word_flag

#: The headings of the flags that belong to no job. The last takes the rest.
_GENERAL = {
    "The input": "stack pattern series nodata value-range channel-axis",
    "The output": "dtype layout defects report products overwrite resume json",
    "The method and the recipe": "method set order recipe replay",
    "The machine": "workers scheduler device tile-size",
    "Others": "",
}


def _heading_of(flag: str) -> str:
    """A flag that several jobs take stands under the one that shows it in the panel."""
    name, jobs = flag.replace("-", "_"), [each for each in DECLARATIONS.values() if each.title]
    general = [heading for heading, flags in _GENERAL.items() if flag in flags.split()]
    showing = [each.title for each in jobs if name in (each.switch, *each.controls)]
    taking = [
        each.title
        for each in jobs
        if name in each.settings or name.partition("_")[0] in (item.name for item in each.inputs)
    ]
    return [*general, *showing, *taking, "Others"][0]


class RunCommand(typer.core.TyperCommand):
    def parse_args(self, context: Any, words: list[str]) -> list[str]:
        """Read the `WORDED` flags, since typer has none whose value is optional."""
        hidden, joined = {(item.flag, word): word_flag(item, word) for item, word in WORDED}, list[str]()
        for word in words:
            if (pair := (*joined[-1:], word)) in hidden and not Path(word).exists():
                joined[-1] = hidden[pair]
            else:
                joined.append(hidden.get(word.partition("=")[::2], word))
        return super().parse_args(context, joined)

    def format_options(self, context: Any, formatter: Any) -> None:
        """List them by job, in the order in which the jobs run."""
        titles = (each.title for each in DECLARATIONS.values() if each.title)
        sections: dict[str, list[Any]] = {heading: [] for heading in ("Arguments", *titles, *_GENERAL)}
        for each in self.get_params(context):
            if record := each.get_help_record(context):
                is_flag = each.opts[0].startswith("--")
                sections[_heading_of(each.opts[0][2:]) if is_flag else "Arguments"].append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)
