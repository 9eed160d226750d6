"""Predictions in, the run folder's tables out. The labels of scored trials are read here and nowhere else."""

import collections
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import entr

from jaxalign.config.settings import COMBINED, Study
from jaxalign.results.metrics import score
from jaxalign.study.cohort import Cohort
from jaxalign.study.pipelines import Pipeline
from jaxalign.training.jobs import CURVE_COLUMNS

_SCORES = (
    *("dataset", "protocol", "subject", "session", "model", "alignment", "variant", "source", "seed", "status"),
    *("accuracy", "balanced_accuracy", "roc_auc", "trials", "pipeline", "saw", "fold", "weights", "note"),
)
_PREDICTIONS = ("subject", "session", "model", "alignment", "variant", "source", "seed", "pipeline")


def uncertainty(draws: np.ndarray) -> dict[str, np.ndarray]:
    """In nats, from probabilities `(draws, trials, classes)`."""
    entropy = entr(draws.mean(0)).sum(-1)
    return {"entropy": entropy, "mutual_information": np.maximum(entropy - entr(draws).sum(-1).mean(0), 0)}


class _Combined(NamedTuple):
    saw: str
    name: str = COMBINED

    @property
    def columns(self) -> dict[str, str]:
        return {"model": COMBINED, "alignment": "all", "variant": "plain", "pipeline": COMBINED}


class Ledger:
    def __init__(self, cohort: Cohort, study: Study, pipelines: list[Pipeline]) -> None:
        self._cohort, self._study = cohort, study
        self._pipelines = pipelines
        self._order = {name: position for position, name in enumerate([*(one.name for one in pipelines), COMBINED])}
        self._rank = {subject: position for position, subject in enumerate(cohort.subjects)}
        self._entries: list[tuple[tuple[int, ...], dict[str, Any], dict[str, np.ndarray]]] = []
        self._curves: list[pd.DataFrame] = []
        self._rows: dict[str, list[dict[str, Any]]] = collections.defaultdict(list)

    def note(self, table: str, rows: Iterable[dict[str, Any]], **common: Any) -> None:
        for row in rows:
            self._rows[table].append(common | row)

    def curve(self, curve: np.ndarray, **names: Any) -> None:
        if len(curve):
            columns = dict(zip(CURVE_COLUMNS, curve.T, strict=True))
            self._curves.append(pd.DataFrame(names | {"epoch": np.arange(1, len(curve) + 1)} | columns))

    def predicted(
        self,
        pipeline: Pipeline | _Combined,
        seed: int,
        trials: np.ndarray,
        probabilities: np.ndarray,
        more: dict[str, np.ndarray] | None = None,
        *,
        fold: str = "",
        source: str = "",
        weights: str = "",
    ) -> None:
        """Score each session among these trials, without its calibration trials. `more` has further columns."""
        cohort, saw = self._cohort, pipeline.saw
        if self._study.protocol == "cross-session":
            saw = f"labelled other sessions and {saw}".removesuffix(" and nothing")
        for (subject, session), members in cohort.sessions(trials[~cohort.calibrates[trials]]).items():
            rows = np.searchsorted(trials, members)
            found, labels = probabilities[rows], cohort.labels[members]
            row = {
                **{"dataset": cohort.name, "protocol": self._study.protocol, "subject": subject, "session": session},
                **pipeline.columns,
                **{"saw": saw, "source": source, "seed": seed, "fold": fold, "weights": weights},
            }
            columns: dict[str, np.ndarray] = {}
            if np.isfinite(found).all():
                row |= {"status": "ok", **score(labels, found)}
                columns = {
                    "trial": members,
                    "label": cohort.classes[labels],
                    "predicted": cohort.classes[found.argmax(1)],
                }
                columns |= {f"p_{name}": column for name, column in zip(cohort.classes, found.T, strict=True)}
                columns |= {name: column[rows] for name, column in (more or {}).items()}
                if flagged := int(np.sum(columns.get("flagged", 0))):
                    row["note"] = f"{row['note']}; {flagged} flagged trials count as the first class".lstrip("; ")
            else:
                row |= {
                    "status": "failed",
                    "trials": len(members),
                    "note": "training or prediction turned NaN or infinite",
                }
            place = self._order[pipeline.name], seed, self._rank[subject], int(members[0]), self._rank.get(source, 0)
            self._entries.append((place, row, columns))

    def combine(self) -> None:
        """Enter the mean probabilities of all pipelines and seeds so far. It has seen what any of them has."""
        cohort, found = self._cohort, dict[tuple[str, ...], list[np.ndarray]]()
        sessions = cohort.sessions(cohort.kept[~cohort.calibrates[cohort.kept]])
        seen = dict.fromkeys(part for one in self._pipelines for part in one.saw.split(" and ") if part != "nothing")
        for _, row, columns in self._entries:
            each = [columns.get(f"p_{name}", np.full(row["trials"], np.nan)) for name in cohort.classes]
            found.setdefault((row["subject"], row["session"], row["fold"], row["source"]), []).append(np.stack(each, 1))
        for (subject, session, fold, source), members in found.items():
            vote = _Combined(" and ".join(seen) or "nothing")
            self.predicted(vote, 0, sessions[subject, session], np.mean(members, 0), fold=fold, source=source)

    def _predictions(self) -> pd.DataFrame:
        entries = [(row, columns) for _, row, columns in self._entries if columns]
        counts = [len(columns["trial"]) for _, columns in entries]
        names = pd.DataFrame([row for row, _ in entries], columns=list(_PREDICTIONS))
        table = names.iloc[np.repeat(np.arange(len(entries)), counts)].reset_index(drop=True)
        for name in dict.fromkeys(
            ["trial", "label", "predicted", *(name for _, columns in entries for name in columns)]
        ):
            pieces = [columns.get(name, np.full(len(columns["trial"]), np.nan, "f")) for _, columns in entries]
            table[name] = np.concatenate(pieces) if pieces else []
        return table

    def tables(self) -> dict[str, pd.DataFrame]:
        """Scores come last: a folder that has them is complete."""
        self._entries.sort(key=lambda entry: entry[0])
        tables = {name: pd.DataFrame(rows) for name, rows in self._rows.items()}
        tables |= {"curves": pd.concat(self._curves, ignore_index=True)} if self._curves else {}
        scores = pd.DataFrame([row for _, row, _ in self._entries], columns=list(_SCORES))
        return tables | {"predictions": self._predictions(), "scores": scores}
