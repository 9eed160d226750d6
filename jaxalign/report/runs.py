"""Reading run folders, and joining them so that only like is compared with like."""

import collections
import functools
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from jaxalign.config.methods import Alignment
from jaxalign.config.options import shown
from jaxalign.config.selection import Selection
from jaxalign.config.settings import CLASSICAL, COMBINED, METRICS, Adaptation, Training
from jaxalign.errors import InputError
from jaxalign.results.config import read_config
from jaxalign.results.files import checksum
from jaxalign.results.metrics import score
from jaxalign.results.tables import read_table

Folders = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_ROW = ["pipeline", "subject", "session", "source", "seed"]
_KIND = ("pipeline", "model", "alignment", "variant")
_NEEDED = {
    "scores": (*_ROW, *_KIND, *METRICS, "dataset", "status", "saw", "trials"),
    "predictions": (*_ROW, *_KIND, "trial", "label", "predicted"),
    "curves": (*_KIND, "fold", "seed", "epoch", "validation_accuracy", "validation_loss"),
    "search": (*_KIND, "fold", "seed", "learning_rate", "weight_decay", "accuracy", "chosen"),
    "imbalance": (*_KIND, "subject", "session", "fold", "seed", "chance", "accuracy"),
    "filters": (*_KIND, "channel", "weight"),
    "latent": (*_KIND, "depth", "layer", "subject", "held", "x", "y", "xx", "xy", "yy"),
    "dispersion": ("alignment", "dispersion", "relative_dispersion"),
}
_NETWORK_ONLY = (
    *Training.names(),
    "dropout",
    "input_norm",
    "crop",
    "validation",
    "search_rate",
    "search_decay",
    "search_folds",
)


@dataclass
class Run:
    folder: Path
    config: dict[str, Any]
    dataset: str = ""
    differing: dict[str, list[str]] = field(default_factory=dict)  # per model, settings that its other runs don't share

    @property
    def settings(self) -> dict[str, Any]:
        return self.config["settings"]

    def _matters(self, setting: str, model: str, alignment: str, variant: str) -> bool:
        tuned, whitened = (
            variant.endswith(("probe", "full")),
            model == COMBINED or Alignment.parse(alignment).reference != "none",
        )
        return {
            **dict.fromkeys(_NETWORK_ONLY, model not in CLASSICAL),
            **dict.fromkeys(("finetune_on", "finetune_batch_size", "finetune_epochs", "finetune_patience"), tuned),
            **dict.fromkeys(Adaptation.names(), alignment.endswith("adaptive")),
            **dict.fromkeys(("align_by", "robust"), whitened),
            "baseline_scale": not whitened,
            "calibration": tuned or alignment.endswith("-online") or "best" in variant,
        }.get(setting, True)

    def label(self, model: str, alignment: str, variant: str) -> str:
        """What tells this pipeline from its namesakes in the other runs."""
        words = []
        for name in self.differing.get(model, ()):
            if name == "network":
                words.append(f"as in {self.folder}")
            elif self._matters(name, model, alignment, variant):
                words.append(f"{'' if name == 'protocol' else name} {shown(self.settings.get(name))}".strip())
        return "; ".join(words)

    def table(self, name: str) -> pd.DataFrame:
        """With the names that datasets and pipelines have in the join. Empty if the run has no such table."""
        path = self.folder / f"{name}.csv"
        absent = name not in ("scores", "predictions") and not path.exists()
        table = pd.DataFrame(columns=list(_NEEDED[name])) if absent else read_table(path, _NEEDED[name])
        table = table.assign(dataset=self.dataset)
        if "pipeline" in table:
            label = functools.cache(self.label)
            table["settings"] = [label(*kind) for kind in zip(*(table[name] for name in _KIND[1:]), strict=True)]
            table["pipeline"] = [
                f"{name} [{words}]" if words else name
                for name, words in zip(table["pipeline"], table["settings"], strict=True)
            ]
        return table


def _differing(values: list[dict[str, Any]], ignored: Iterable[str] = ()) -> list[str]:
    names = [name for name in dict.fromkeys(name for one in values for name in one) if name not in ignored]
    return [name for name in names if any(one.get(name) != values[0].get(name) for one in values)]


def _open(folder: Path) -> Run:
    config = read_config(folder)
    if not (folder / "scores.csv").exists():
        raise InputError(f"the run in {folder} has not finished; its command resumes it.")
    for name, written in config.get("checksums", {}).items():
        if (path := folder / f"{name}.csv").exists() and checksum(path) != written:
            raise InputError(
                f"{path} has changed since the run wrote it; keep your edits in a copy, and run the study's command "
                "again, which restores it without training."
            )
    return Run(folder, config)


class Runs:
    """Runs on the same trials make one dataset. Other trials, even of the same recordings, make another."""

    def __init__(self, folders: Folders) -> None:
        paths = [Path(f).expanduser() for f in ([folders] if isinstance(folders, str | os.PathLike) else folders)]
        if not paths:
            raise InputError("no run folder is named.")
        self.runs = [_open(path) for path in {path.resolve(): path for path in paths}.values()]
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
                words = "; ".join(f"{key} {shown(runs[0].settings.get(key))}" for key in _differing(selections))
                distinct = len(set(map(repr, selections))) == len(selections)
                name = f"{name} [{words if distinct and len(words) < 60 else runs[0].folder}]"
            self.datasets[name] = runs
            self._name(name, runs)

    @staticmethod
    def _name(dataset: str, runs: list[Run]) -> None:
        in_names = ("align", "stream", "finetune", "ensemble", "donors", "combine", "recipe")
        ignored = (*in_names, *Selection.names(), "targets", "mc_dropout", "analyse", "context")
        for run in runs:
            run.dataset = dataset
            for model in run.settings["model"]:
                rivals = [one for one in runs if model in one.settings["model"]]
                values = [one.settings | {"network": one.config["networks"].get(model)} for one in rivals]
                run.differing[model] = _differing(values, (*ignored, "model", "seeds"))
            votes = [one.settings for one in runs if one.settings["combine"]]
            run.differing[COMBINED] = _differing(votes, set(ignored) - {"align", "stream", "finetune", "donors"})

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
        return _joined([table for runs in self.datasets.values() for table in self._on_common_trials(runs)], _ROW)

    @functools.cached_property
    def curves(self) -> pd.DataFrame:
        return self.table("curves", ["pipeline", "fold", "seed", "epoch"])


def _joined(tables: list[pd.DataFrame], identity: list[str]) -> pd.DataFrame:
    table = pd.concat([table for table in tables if len(table)] or tables[:1])
    return table.drop_duplicates(["dataset", *identity], ignore_index=True)


def _rescored(scores: pd.DataFrame, predictions: pd.DataFrame, classes: list[str]) -> pd.DataFrame:
    labels = pd.Index(classes).get_indexer(predictions["label"])
    probabilities = predictions.reindex(columns=[f"p_{name}" for name in classes]).to_numpy()
    found = {key: score(labels[rows], probabilities[rows]) for key, rows in predictions.groupby(_ROW).indices.items()}
    missing = dict.fromkeys(METRICS, float("nan"))
    return pd.DataFrame(
        [row | found.get(tuple(row[name] for name in _ROW), missing) for row in scores.to_dict("records")]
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
