"""Labels that are numbers to predict, and labels that belong to people."""

import dataclasses
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from jaxalign.config.selection import CLASSIFICATION, REGRESSION, Selection
from jaxalign.errors import InputError
from jaxalign.runtime.seeds import generator

if TYPE_CHECKING:
    from jaxalign.data.trials import Trials


def _is_number(label: object) -> bool:
    try:
        return math.isfinite(float(label)) and "_" not in str(label)  # type: ignore[arg-type]
    except ValueError:
        return False


def are_numbers(labels: Iterable[object]) -> bool:
    return all(map(_is_number, labels))


def for_task(y: np.ndarray, task: str, subject: np.ndarray) -> np.ndarray:
    """Floats for a regression, and whole numbers or text for a classification."""
    if task == CLASSIFICATION:
        return np.array([str(value).removesuffix(".0") for value in y.tolist()]) if y.dtype.kind == "f" else y
    for row, label in enumerate(y.tolist()):
        if not _is_number(label):
            raise InputError(
                f"a regression needs numbers, and subject {subject[row]} has the label {str(label)[:40]!r}; give a "
                "number there, or set label to a column of numbers."
            )
    return y.astype(float)


def _hold_fractions(classes: np.ndarray, column: str) -> bool:
    """One mistyped cell must not turn a column of measurements into classes."""
    numbers = [float(label) for label in classes if _is_number(label)]
    words = [str(label) for label in classes if not _is_number(label)]
    if all(number.is_integer() for number in numbers) or len(words) >= len(numbers):
        return False
    if words:
        raise InputError(
            f"the column {column!r} holds numbers, and also {words[0][:40]!r}; write a number or n/a there, or set "
            "task to classification."
        )
    return True


def with_task(trials: "Trials", selection: Selection) -> "Trials":
    """Under the task that the user names. Without one, a `label` that holds fractions makes a regression."""
    task = selection.task
    if task is None and selection.label and _hold_fractions(trials.classes, selection.label):
        task = REGRESSION
    if task is not None and task != trials.task:
        trials = dataclasses.replace(trials, task=task)
    if trials.task == REGRESSION and selection.classes:
        raise InputError("classes chooses among classes, and these labels are numbers to predict; leave it out.")
    if trials.task == REGRESSION:
        trials.preprocessing.pop("classes", None)
    if selection.label:
        trials.preprocessing["label"] = selection.label
    return trials


def are_of_people(y: np.ndarray, subject: np.ndarray) -> bool:
    """Whether there are several subjects, and all the trials of each have one label."""
    _, first_trials, person = np.unique(subject, return_index=True, return_inverse=True)
    return len(first_trials) > 1 and bool((y == y[first_trials][person]).all())


def stratified_parts(labels: np.ndarray, count: int) -> np.ndarray:
    """For each label, the number of its part. The parts get like shares of the classes, or like ranges of numbers."""
    order = generator(0, "stratified parts").permutation(len(labels))
    order = order[np.argsort(labels[order], kind="stable")]
    rounds, dealt = np.divmod(np.arange(len(labels)), count)
    if labels.dtype.kind == "f":  # dealt to and fro, so that no part always gets the lowest number of a round
        dealt = np.where(rounds % 2, count - 1 - dealt, dealt)
    parts = np.empty(len(labels), int)
    parts[order] = dealt
    return parts
