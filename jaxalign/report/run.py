"""One finished study folder, and the names that its pipelines have beside those of other runs."""

import functools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import pandas as pd

from jaxalign.config import pipeline_keywords
from jaxalign.config.catalogue import PROTOCOLS
from jaxalign.config.method import COMBINED
from jaxalign.config.metrics import NUMBER_METRICS, TRAINING_MEAN
from jaxalign.config.selection import REGRESSION
from jaxalign.config.study import BY_ALIGNMENT
from jaxalign.errors import InputError
from jaxalign.results.config import read_config
from jaxalign.results.files import checksum
from jaxalign.results.tables import read_table

ROW = ["pipeline", "subject", "session", "source", "seed"]
"""With `repetition`, these columns tell one score from any other of its dataset."""

_KIND = ("pipeline", "model", "alignment", "variant")
_FIRST_METRICS = ("accuracy", "balanced_accuracy", "roc_auc")  # those that every release wrote
_NEEDED = {
    "scores": (*ROW, *_KIND, "dataset", "status", "saw", "trials"),
    "predictions": (*ROW, *_KIND, "trial", "label", "predicted"),
    "curves": (*_KIND, "fold", "seed", "epoch", "validation_accuracy", "validation_loss"),
    "search": (*_KIND, "fold", "seed", "chosen"),
    "imbalance": (*_KIND, "subject", "session", "fold", "seed", "chance", "accuracy"),
    "filters": (*_KIND, "channel", "weight"),
    "latent": (*_KIND, "depth", "layer", "subject", "held", "x", "y", "xx", "xy", "yy"),
    "dispersion": ("alignment", "dispersion", "relative_dispersion"),
}
_NUMBERS = {"search": ("seed", "accuracy", "mae", "chosen")}  # a searched value can be anything

SHORTHANDS = {
    **{path: setting for setting, path in pipeline_keywords.SHORTHANDS.items()},
    "loss.smoothing": "label_smoothing",
    "augment.segments": "segments",
}
"""By the path of an argument, the flat setting that can give it. A pipeline's record has the value that counted."""


def repetition(scores: pd.DataFrame) -> pd.Series:
    """Each row's fold under the user's own protocol, which may test a session in several. Else nothing."""
    if "protocol" not in scores or "fold" not in scores:
        return pd.Series("", scores.index)
    return scores["fold"].mask(scores["protocol"].isin(PROTOCOLS), "")


def argument_path(path: str) -> str:
    """As a record's arguments have it. The user may reach the step of a scikit-learn pipeline by a dot."""
    part, dot, name = path.partition(".")
    return part + dot + name.replace(".", "__")


def fixed_arguments(record: dict[str, Any]) -> dict[str, Any]:
    """A pipeline's arguments by their paths, without the searched ones, which have no single value."""
    searched = set(map(argument_path, record["search"]))
    arguments: dict[str, Any] = {}
    for part, values in record["arguments"].items():
        arguments |= {f"{part}.{name}": value for name, value in values.items() if f"{part}.{name}" not in searched}
    return arguments


def _not_followed(record: dict[str, Any]) -> set[str]:
    """The settings that a pipeline ignores, sets itself or searches."""
    settled = {*record["settings"], *record["search"]}
    return {*record["ignores"], *settled, *(SHORTHANDS[path] for path in settled & SHORTHANDS.keys())}


@dataclass(eq=False)
class Run:
    """A study folder's configuration and tables.

    Attributes:
        swept: If it is a variant of a sweep, the label of its value of each swept setting.
        dataset: The name of its trials in the join.
        labels: For each of its pipelines, the phrases that tell it from its namesakes in other runs on its trials.
        tags: Likewise, those that tell it from its namesakes on other datasets.
    """

    folder: Path
    config: dict[str, Any]
    swept: dict[str, str] = field(default_factory=dict)
    dataset: str = ""
    labels: dict[str, list[str]] = field(default_factory=dict)
    tags: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def open(cls, folder: Path, swept: dict[str, str]) -> Self:
        if swept and not (folder / "scores.csv").exists():
            raise InputError(f"the sweep in {folder.parent} has not finished; its command resumes it.")
        config = read_config(folder)
        if not (folder / "scores.csv").exists():
            raise InputError(f"the study in {folder} has not finished; its command resumes it.")
        for name, written in config.get("checksums", {}).items():
            if (path := folder / f"{name}.csv").exists() and checksum(path) != written:
                raise InputError(
                    f"{path} has changed since the study wrote it; run the study's command again, which restores it "
                    "without training, and keeps your file under another name."
                )
        return cls(folder, config, swept)

    @property
    def study(self) -> Path:
        """The folder that the user has named: its own, or that of its sweep."""
        return self.folder.parent if self.swept else self.folder

    @property
    def title(self) -> str:
        return "; ".join(f"{name} {label}" for name, label in self.swept.items()) or self.folder.resolve().name

    @property
    def settings(self) -> dict[str, Any]:
        return self.config["settings"]

    @property
    def predicts_numbers(self) -> bool:
        return self.config["data"].get("task") == REGRESSION

    @property
    def scores_people(self) -> bool:
        return self.settings["score_by"] == "person"

    @functools.cached_property
    def _kinds(self) -> pd.DataFrame:
        return self.stored_table("scores").drop_duplicates("pipeline").set_index("pipeline")

    @property
    def scored(self) -> list[str]:
        """The names of its pipelines that have scores. Others have a record because these use their weights."""
        return self._kinds.index.tolist()

    @property
    def votes(self) -> list[str]:
        """The names of its combined pipelines."""
        return self._kinds.index[self._kinds["model"] == COMBINED].tolist() if self.settings["combine"] else []

    def voters(self, vote: str) -> list[str]:
        """The names of the pipelines that a combined one averages."""
        alignments = self._kinds["alignment"]
        voting = [alignments[vote]] if self.settings["combine"] == BY_ALIGNMENT else self.settings["combine_only"]
        names = [name for name in self.scored if name in self.config["pipelines"]]
        return [name for name in names if not voting or alignments[name] in voting]

    def _record_of_vote(self, vote: str) -> dict[str, Any]:
        """A vote depends on whatever any of its members does."""
        stored = self.config["pipelines"]
        members = [stored[name] for name in self.voters(vote) or stored]
        return {
            "model": COMBINED,
            "ignores": set.intersection(*map(_not_followed, members)),
            "code": sorted({record["code"] for record in members}),
            "settings": {},
            "arguments": {},
            "changed": [],
            "search": {},
        }

    def _record_of_the_mean(self) -> dict[str, Any]:
        """No setting of a pipeline changes it."""
        paths = [name for name in self.settings if "." in name]
        ignores = {*pipeline_keywords.PipelineKeywords.names(), *paths}
        nothing_set: dict[str, Any] = {"settings": {}, "arguments": {}, "changed": [], "search": {}}
        return {"model": TRAINING_MEAN, "ignores": ignores, "code": "", **nothing_set}

    @functools.cached_property
    def records(self) -> dict[str, dict[str, Any]]:
        """By the name of each pipeline, the combined ones and the training mean too."""
        stored = self.config["pipelines"]
        if self.predicts_numbers:
            stored = stored | {TRAINING_MEAN: self._record_of_the_mean()}
        return stored | {name: self._record_of_vote(name) for name in self.votes}

    def settings_of(self, pipeline: str) -> dict[str, Any]:
        """Its own, over those of the study."""
        return self.settings | self.records[pipeline]["settings"]

    def applies(self, setting: str, pipeline: str) -> bool:
        """Whether the study's value of a setting, or of an argument by its path, has any effect on the pipeline."""
        return setting not in _not_followed(self.records[pipeline])

    def label(self, pipeline: str) -> str:
        return "; ".join([*self.labels.get(pipeline, ()), *self.tags.get(pipeline, ())])

    def joined_name(self, pipeline: str) -> str:
        return f"{pipeline} [{self.label(pipeline)}]" if self.label(pipeline) else pipeline

    def stored_table(self, name: str) -> pd.DataFrame:
        """As the run wrote it. It is empty if the run has no such table."""
        path = self.folder / f"{name}.csv"
        if name not in ("scores", "predictions") and not path.exists():
            return pd.DataFrame(columns=list(_NEEDED[name]))
        metrics = tuple(NUMBER_METRICS) if self.predicts_numbers else _FIRST_METRICS
        table = read_table(path, _NEEDED[name] + (metrics if name == "scores" else ()), _NUMBERS.get(name))
        if self.predicts_numbers and "predicted" in table:
            table[["label", "predicted"]] = table[["label", "predicted"]].replace("", "nan").astype(float)
        # Only the user's own protocol can test a trial in several folds, so only its predictions name the fold.
        return table.assign(fold="") if name == "predictions" and "fold" not in table else table

    def table(self, name: str) -> pd.DataFrame:
        """With the names that datasets and pipelines have in the join."""
        table = self.stored_table(name).assign(dataset=self.dataset)
        if "pipeline" not in table:
            return table
        names = table["pipeline"].unique()
        if name == "scores" and self.swept:
            table["weights"] = table["weights"].str.replace("weights/", f"{self.folder.name}/weights/")
            for setting in (setting for setting in self.swept if setting != "protocol"):
                applies = {one: self.applies(setting, one) for one in names}
                table[setting] = table["pipeline"].map(applies).map({True: self.swept[setting], False: ""})
        return table.assign(
            settings=table["pipeline"].map({one: self.label(one) for one in names}),
            pipeline=table["pipeline"].map({one: self.joined_name(one) for one in names}),
        )
