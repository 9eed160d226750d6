"""The report's section on channels that were interpolated, from the history of the trials."""

from collections import defaultdict
from collections.abc import Iterator

import pandas as pd

from jaxalign.data.history import Step, history_of
from jaxalign.report.run import Run
from jaxalign.report.sheets import Columns, Section, Sheet
from jaxalign.report.wording import counted

_COLUMNS: Columns = {
    "subject": ("subject", str),
    "mapped": ("mapped onto the cap", str),
    "bad": ("marked as bad", str),
    "flat": ("flat", str),
}


def _entries(steps: list[Step], prefix: str = "") -> Iterator[tuple[str, str, str]]:
    """Each is a subject, a column and a phrase."""
    for step in steps:
        for name, of_dataset in step.get("datasets", {}).items():
            yield from _entries(of_dataset, f"{prefix}{name}/")
        for subject, found in step.get("by_subject", {}).items():
            if step["step"] == "mapped":
                for way in (way for way in found if way["interpolated"]):
                    phrase = f"{way['interpolated']} of {step['channels']} channels from {way['recorded']}"
                    yield prefix + subject, "mapped", f"{phrase} ({counted(way['trials'], 'trial')})"
            elif step["step"] == "bad channels":
                yield prefix + subject, "bad", ", ".join(found)
            elif step["step"] == "flat channels":
                for channel, trials in found.items():
                    yield prefix + subject, "flat", f"{channel} ({counted(trials, 'trial')})"


def sections(runs: list[Run]) -> Iterator[Section]:
    """One, if any channel was interpolated."""
    phrases: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        for subject, column, phrase in _entries(history_of(run.config["data"].get("preprocessing", {}))):
            phrases[subject][column].append(phrase)
    if not phrases:
        return
    rows = [
        {"subject": subject, **{column: "; ".join(dict.fromkeys(each)) for column, each in by_column.items()}}
        for subject, by_column in phrases.items()
    ]
    table = pd.DataFrame(rows)
    columns = {name: column for name, column in _COLUMNS.items() if name in table}
    caption = (
        "These channels were made from the others of the same recording, by spherical splines. They add no "
        "information, so the signals can have a lower rank."
    )
    yield Section("Interpolated channels", caption, Sheet("interpolated", table[list(columns)], columns), folded=True)
