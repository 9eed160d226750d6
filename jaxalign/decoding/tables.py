"""A decoder's outputs as a table: a row for each trial, or for each person."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxalign.data.trials import Trials


def output_names(classes: Sequence[Any]) -> list[str]:
    """The column of each output. A regression has no classes, and one output."""
    return [f"p_{name}" for name in classes] or ["predicted"]


def _with_outputs(
    table: pd.DataFrame, outputs: np.ndarray, undecided: np.ndarray, classes: Sequence[Any]
) -> pd.DataFrame:
    if not classes:
        return table.assign(predicted=np.where(undecided, np.nan, outputs[:, 0]))
    table = table.assign(predicted=pd.Series(np.array(classes, object)[outputs.argmax(1)]).mask(undecided))
    table[output_names(classes)] = outputs
    return table


def of_trials(trials: Trials, outputs: np.ndarray, undecided: np.ndarray, classes: Sequence[Any]) -> pd.DataFrame:
    table = pd.DataFrame({name: getattr(trials, name) for name in ("subject", "session", "run")})
    table = table.assign(trial=np.arange(len(trials)), label=trials.y)
    return _with_outputs(table, outputs, undecided, classes)


def of_people(table: pd.DataFrame, classes: Sequence[Any]) -> pd.DataFrame:
    """From a table of trials. Those with a prediction vote, and a person with several labels gets none."""
    labels = table.groupby("subject", sort=False)["label"]
    voters = table[table["predicted"].notna()].groupby("subject")
    people = labels.first().mask(labels.nunique() > 1).to_frame()
    people.insert(0, "trials", voters.size().reindex(people.index, fill_value=0))
    outputs = voters[output_names(classes)].mean().reindex(people.index).to_numpy(float)
    return _with_outputs(people.reset_index(), outputs, np.isnan(outputs).any(1), classes)
