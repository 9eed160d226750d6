"""Reading run folders, and joining them so that only like is compared with like."""

import collections
import functools
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from jaxalign.config.options import shown
from jaxalign.config.selection import Selection
from jaxalign.config.settings import METRICS
from jaxalign.errors import InputError
from jaxalign.report.labels import differing, label_pipelines
from jaxalign.report.run import ROW, Run, repetition
from jaxalign.results.metrics import score

Folders = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


class Runs:
    """Several run folders as one set of results.

    Runs on the same trials make one dataset. Other trials, even of the same recordings, make another.
    """

    def __init__(self, folders: Folders) -> None:
        paths = [Path(f).expanduser() for f in ([folders] if isinstance(folders, str | os.PathLike) else folders)]
        if not paths:
            raise InputError("no run folder is named.")
        self.runs = [Run.open(path) for path in {path.resolve(): path for path in paths}.values()]
        self.notes: list[str] = []
        by_trials = collections.defaultdict(list)
        for run in self.runs:
            by_trials[run.config["data"]["fingerprint"]].append(run)

        self.datasets: dict[str, list[Run]] = {}
        self.independent = True  # False if two datasets have one name, so that they may hold the same people
        for runs in by_trials.values():
            name = runs[0].config["data"]["name"]
            namesakes = [other[0] for other in by_trials.values() if other[0].config["data"]["name"] == name]
            if len(namesakes) > 1:
                self.independent = False
                selections = [{key: run.settings.get(key) for key in Selection.names()} for run in namesakes]
                words = "; ".join(f"{key} {shown(runs[0].settings.get(key))}" for key in differing(selections))
                distinct = len(set(map(repr, selections))) == len(selections)
                name = f"{name} [{words if distinct and len(words) < 60 else runs[0].folder}]"
            self.datasets[name] = runs
            for run in runs:
                run.dataset = name
            label_pipelines(runs)

    @functools.cached_property
    def records(self) -> dict[str, dict[str, Any]]:
        """What the run folders know of each pipeline, by its name in the join."""
        return {run.joined_name(name): record for run in self.runs for name, record in run.records.items()}

    def table(self, name: str, identity: list[str] | None = None, dataset: str | None = None) -> pd.DataFrame:
        """Of all runs, or of one dataset's. A row that several have counts once: by `identity`, or as a context."""
        tables = [run.table(name) for run in (self.runs if dataset is None else self.datasets[dataset])]
        if identity is None:
            counts = dict.fromkeys(column for table in tables for column in table if column.startswith("n_"))
            identity = ["pipeline", "subject", "session", "fold", "seed", *counts]
        return _joined(tables, identity)

    def _on_common_trials(self, runs: list[Run]) -> list[pd.DataFrame]:
        scores = [run.table("scores") for run in runs]
        if len(runs) == 1:
            return scores
        predictions = [run.table("predictions") for run in runs]
        scored = pd.concat([table[["subject", "session", "trial"]].drop_duplicates() for table in predictions])
        counts = scored.value_counts()
        common = counts[counts == counts.groupby(["subject", "session"]).transform("max")].index.unique("trial")
        if len(common) == len(counts):
            return scores
        self.notes.append(
            f"The runs on {runs[0].dataset} scored different trials, so all are scored again on the {len(common)} "
            f"that they share, of {len(counts)}."
        )
        return [
            _rescored(table, found[found["trial"].isin(common)], run.config["data"]["classes"])
            for run, table, found in zip(runs, scores, predictions, strict=True)
        ]

    @functools.cached_property
    def scores(self) -> pd.DataFrame:
        tables = [table for runs in self.datasets.values() for table in self._on_common_trials(runs)]
        tables = [table.assign(repetition=repetition(table)) for table in tables]
        return _joined(tables, [*ROW, "repetition"]).drop(columns="repetition")

    @functools.cached_property
    def curves(self) -> pd.DataFrame:
        return self.table("curves", ["pipeline", "fold", "seed", "epoch"])


def _joined(tables: list[pd.DataFrame], identity: list[str]) -> pd.DataFrame:
    table = pd.concat([table for table in tables if len(table)] or tables[:1])
    return table.drop_duplicates(["dataset", *identity], ignore_index=True)


def _rescored(scores: pd.DataFrame, predictions: pd.DataFrame, classes: list[str]) -> pd.DataFrame:
    labels = pd.Index(classes).get_indexer(predictions["label"])
    probabilities = predictions.reindex(columns=[f"p_{name}" for name in classes]).to_numpy()
    keys = [*ROW, "fold"] if predictions["fold"].any() else ROW
    found = {key: score(labels[rows], probabilities[rows]) for key, rows in predictions.groupby(keys).indices.items()}
    missing = dict.fromkeys(METRICS, float("nan"))
    return pd.DataFrame(
        [row | found.get(tuple(row[name] for name in keys), missing) for row in scores.to_dict("records")]
    )


def read_scores(folders: Folders) -> pd.DataFrame:
    """The scores of one run folder, or of a list of them.

    Runs on the same data are scored again on the trials that all of them scored. Where they differ in a setting, the
    pipelines' names say so, as in `eegnet none [epochs 50]`.
    """
    return Runs(folders).scores


def read_curves(folders: Folders) -> pd.DataFrame:
    """The learning curves, a row per epoch, under the same names as `read_scores` gives."""
    return Runs(folders).curves
