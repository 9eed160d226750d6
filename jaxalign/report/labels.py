"""Telling apart the pipelines of one name in several runs on the same trials, so that a join drops no result."""

import collections
import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from jaxalign.config.methods import COMBINED
from jaxalign.config.options import shown
from jaxalign.config.selection import Selection
from jaxalign.report.run import ROW, Run

_ROUNDING = 5e-3  # of a probability; two solvers of one logistic regression can differ by over 1e-3

# These choose which pipelines and rows a run has, and change none of them. They do change the vote of all.
_MEMBERS = ("model", "align", "stream", "finetune", "donors", "seeds", "combine_only", "vote")
_NEVER_LABELLED = ("ensemble", "combine", "recipe", "targets", "mc_dropout", "analyse", "context", *Selection.names())


def differing(values: list[dict[str, Any]], ignored: Iterable[str] = ()) -> list[str]:
    """The keys whose values are not the same in all."""
    names = [name for name in dict.fromkeys(name for one in values for name in one) if name not in ignored]
    return [name for name in names if any(one.get(name) != values[0].get(name) for one in values)]


def _phrase(run: Run, name: str) -> str:
    value = run.swept.get(name) or shown(run.settings.get(name))
    return value if name == "protocol" else f"{name} {value}"


def _label_by_settings(runs: list[Run]) -> None:
    """The variants of one sweep are told apart by its settings alone, though a recipe may bring many others."""
    swept = list(dict.fromkeys(name for run in runs for name in run.swept))
    by_model = collections.defaultdict(list)
    for run in runs:
        for model in {record["model"] for record in run.records.values()}:
            by_model[model].append(run.settings)
    several_studies = len({run.study for run in runs}) > 1
    others_by_model = {
        model: differing(settings, (*swept, *_NEVER_LABELLED, *(() if model == COMBINED else _MEMBERS)))
        for model, settings in by_model.items()
        if several_studies
    }
    for run in runs:
        names = list(run.swept) if run.swept and not several_studies else swept
        for pipeline, record in run.records.items():
            own = [
                name for name in (*names, *others_by_model.get(record["model"], ())) if name not in record["ignores"]
            ]
            run.labels[pipeline] = [_phrase(run, name) for name in own]


def _agree(pipeline: str, first: Run, second: Run, table: Callable[[Run, str], pd.DataFrame]) -> bool:
    """Whether the two runs had the same code and folds for it, and the same results wherever both have one."""
    identities = [(run.records[pipeline]["code"], run.config["data"].get("own_folds")) for run in (first, second)]
    if identities[0] != identities[1]:
        return False

    def side_by_side(name: str, keys: list[str]) -> pd.DataFrame:
        left, right = (rows[rows["pipeline"] == pipeline] for rows in (table(first, name), table(second, name)))
        return left.merge(right, on=keys, suffixes=(" 1", " 2"))

    keys = [*ROW, "fold"] if first.config["data"].get("own_folds") else ROW
    scores = side_by_side("scores", keys)
    if (scores["status 1"] != scores["status 2"]).any():
        return False
    predictions = side_by_side("predictions", [*keys, "trial"])
    if not predictions["predicted 1"].equals(predictions["predicted 2"]):
        return False
    columns = [f"p_{name}" for name in first.config["data"]["classes"]] if len(predictions) else []
    return all(np.allclose(predictions[f"{one} 1"], predictions[f"{one} 2"], 0, _ROUNDING) for one in columns)


def _label_by_folder(runs: list[Run]) -> None:
    """For namesakes that no setting tells apart, but that are not the same: by their code, versions or hardware."""
    table = functools.cache(Run.stored_table)
    namesakes = collections.defaultdict(list)
    for run in runs:
        for pipeline in run.records:
            namesakes[pipeline, run.label(pipeline)].append(run)
    for (pipeline, _), rivals in namesakes.items():
        kinds: list[list[Run]] = []
        for run in rivals:
            same = next((kind for kind in kinds if all(_agree(pipeline, one, run, table) for one in kind)), None)
            if same is None:
                kinds.append([run])
            else:
                same.append(run)
        for kind in kinds if len(kinds) > 1 else ():
            for run in kind:
                run.labels[pipeline].append(f"as in {kind[0].folder}")


def label_pipelines(runs: list[Run]) -> None:
    """Set the `labels` of runs on the same trials."""
    _label_by_settings(runs)
    _label_by_folder(runs)
