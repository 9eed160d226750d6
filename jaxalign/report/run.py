"""One finished study folder, and the names that its pipelines have beside those of other runs."""

import functools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import pandas as pd

from jaxalign.config.catalogue import PROTOCOLS
from jaxalign.config.methods import COMBINED
from jaxalign.errors import InputError
from jaxalign.results.config import read_config
from jaxalign.results.files import checksum
from jaxalign.results.tables import read_table

ROW = ["pipeline", "subject", "session", "source", "seed"]
"""With `repetition`, these columns tell one score from any other of its dataset."""

_KIND = ("pipeline", "model", "alignment", "variant")
_NEEDED = {
    "scores": (*ROW, *_KIND, "accuracy", "balanced_accuracy", "roc_auc", "dataset", "status", "saw", "trials"),
    "predictions": (*ROW, *_KIND, "trial", "label", "predicted"),
    "curves": (*_KIND, "fold", "seed", "epoch", "validation_accuracy", "validation_loss"),
    "search": (*_KIND, "fold", "seed", "learning_rate", "weight_decay", "accuracy", "chosen"),
    "imbalance": (*_KIND, "subject", "session", "fold", "seed", "chance", "accuracy"),
    "filters": (*_KIND, "channel", "weight"),
    "latent": (*_KIND, "depth", "layer", "subject", "held", "x", "y", "xx", "xy", "yy"),
    "dispersion": ("alignment", "dispersion", "relative_dispersion"),
}


def repetition(scores: pd.DataFrame) -> pd.Series:
    """Each row's fold under the user's own protocol, which may test a session in several. Else nothing."""
    if "protocol" not in scores or "fold" not in scores:
        return pd.Series("", scores.index)
    return scores["fold"].mask(scores["protocol"].isin(PROTOCOLS), "")


@dataclass(eq=False)
class Run:
    """A study folder's configuration and tables.

    Attributes:
        swept: If it is a variant of a sweep, the label of its value of each swept setting.
        dataset: The name of its trials in the join.
        labels: For each of its pipelines, the phrases that tell it from its namesakes in other runs.
    """

    folder: Path
    config: dict[str, Any]
    swept: dict[str, str] = field(default_factory=dict)
    dataset: str = ""
    labels: dict[str, list[str]] = field(default_factory=dict)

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

    @functools.cached_property
    def records(self) -> dict[str, dict[str, Any]]:
        """By the name of each pipeline. The vote of all depends on whatever any of them does."""
        records = self.config["pipelines"]
        if not self.settings["combine"]:
            return records
        ignored = set.intersection(*(set(record["ignores"]) for record in records.values()))
        code = sorted({record["code"] for record in records.values()})
        return records | {COMBINED: {"model": COMBINED, "ignores": ignored, "code": code}}

    def label(self, pipeline: str) -> str:
        return "; ".join(self.labels.get(pipeline, ()))

    def joined_name(self, pipeline: str) -> str:
        return f"{pipeline} [{self.label(pipeline)}]" if self.label(pipeline) else pipeline

    def stored_table(self, name: str) -> pd.DataFrame:
        """As the run wrote it. It is empty if the run has no such table."""
        path = self.folder / f"{name}.csv"
        if name not in ("scores", "predictions") and not path.exists():
            return pd.DataFrame(columns=list(_NEEDED[name]))
        table = read_table(path, _NEEDED[name])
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
                applies = {one: setting not in self.records[one]["ignores"] for one in names}
                table[setting] = table["pipeline"].map(applies).map({True: self.swept[setting], False: ""})
        return table.assign(
            settings=table["pipeline"].map({one: self.label(one) for one in names}),
            pipeline=table["pipeline"].map({one: self.joined_name(one) for one in names}),
        )
