"""Predictions in, the study folder's tables out. The labels of scored trials are read here and nowhere else."""

import collections
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxalign.config.access import Access, describe_access
from jaxalign.config.method import Method
from jaxalign.config.metrics import NUMBER_METRICS, TRAINING_MEAN
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.config.study import Combination
from jaxalign.data.naming import listed
from jaxalign.pipeline.cohort import Cohort, Fold
from jaxalign.results.metrics import score
from jaxalign.results.numbers import pooled_over_sessions, score_numbers
from jaxalign.results.people import scored_by_person
from jaxalign.results.pooling import pooled
from jaxalign.runtime.seeds import generator
from jaxalign.storage.store import Prediction
from jaxalign.training.jobs import CURVE_COLUMNS

_WHOSE = ("dataset", "protocol", "subject", "session", "model", "alignment", "variant", "source", "seed", "status")
_WHENCE = ("trials", "pipeline", "saw", "fold", "weights", "note")
_CLASS_SCORES = (*_WHOSE, "accuracy", "balanced_accuracy", "roc_auc", *_WHENCE, "kappa", "f1", "class_balance")
_NUMBER_SCORES = (*_WHOSE, *NUMBER_METRICS, *_WHENCE)
_PREDICTIONS = ("subject", "session", "model", "alignment", "variant", "source", "seed", "pipeline")


class Origin(NamedTuple):
    """Where a session's predictions come from, as the columns of these names say it."""

    seed: int
    fold: str = ""
    source: str = ""
    weights: str = ""


class _ScoredSession(NamedTuple):
    """One row of the scores, with the predictions behind it."""

    names: dict[str, str]  # of the pipeline
    access: list[Access]
    origin: Origin
    trials: np.ndarray
    prediction: Prediction

    @property
    def ok(self) -> bool:
        return bool(np.isfinite(self.prediction.probabilities).all())

    @property
    def predicted(self) -> np.ndarray:
        """The most probable classes. A flagged trial has none, so it gets a guess that favours no class."""
        probabilities = self.prediction.probabilities
        predicted = probabilities.argmax(1)
        for row in np.flatnonzero(self.prediction.columns.get("flagged", [])):
            random = generator(self.origin.seed, "guess", int(self.trials[row]))
            predicted[row] = random.integers(probabilities.shape[1])
        return predicted


def _joined(parts: list[_ScoredSession]) -> _ScoredSession:
    """One session from the parts of it that several folds have tested."""
    trials = np.concatenate([one.trials for one in parts])
    order = np.argsort(trials)
    predictions = [one.prediction for one in parts]
    prediction = Prediction(
        np.concatenate([one.probabilities for one in predictions])[order],
        {name: np.concatenate([one.columns[name] for one in predictions])[order] for name in predictions[0].columns},
    )
    origin = parts[0].origin._replace(
        fold="; ".join(one.origin.fold for one in parts),
        weights="; ".join(one.origin.weights for one in parts if one.origin.weights),
    )
    access = [kind for one in parts for kind in one.access]
    return _ScoredSession(parts[0].names, access, origin, trials[order], prediction)


class ResultsRecorder:
    """Collects what a study finds, in any order, and gives the tables in the order of the settings."""

    def __init__(self, cohort: Cohort, protocol: Method, specs: Sequence[PipelineSpec]) -> None:
        self._cohort = cohort
        self._protocol = protocol
        self._pipeline_order = {spec.name: place for place, spec in enumerate(specs)}
        self._subject_order = {subject: place for place, subject in enumerate(cohort.subjects)}
        self._sessions: list[_ScoredSession] = []
        self._curves: list[pd.DataFrame] = []
        self._rows: dict[str, list[dict[str, Any]]] = collections.defaultdict(list)
        self.self_adapting: set[str] = set()  # the pipelines whose model used the scored trials by itself

    def add_rows(self, table: str, rows: Iterable[dict[str, Any]], **common: Any) -> None:
        for row in rows:
            self._rows[table].append(common | row)

    def add_curve(self, curve: np.ndarray, **names: Any) -> None:
        if len(curve):
            columns = dict(zip(CURVE_COLUMNS, curve.T, strict=True))
            self._curves.append(pd.DataFrame(names | {"epoch": np.arange(1, len(curve) + 1)} | columns))

    def add_prediction(
        self,
        spec: PipelineSpec,
        origin: Origin,
        trials: np.ndarray,
        prediction: Prediction,
        trained_on: Sequence[str] = (),
    ) -> None:
        """Enter each session among these rising trials, without its calibration trials.

        `trained_on` names the subjects that the model has seen labelled trials of.
        """
        if prediction.transductive:
            self.self_adapting.add(spec.name)
        for (subject, _), members in self._cohort.sessions(self._cohort.scored(trials)).items():
            access = [*self._access_by_training(subject, trained_on), *spec.access]
            if prediction.transductive or self._cohort.came_aligned:
                access.append(Access("all"))
            rows = np.searchsorted(trials, members)
            own = Prediction(
                prediction.probabilities[rows], {name: one[rows] for name, one in prediction.columns.items()}
            )
            self._sessions.append(_ScoredSession(spec.columns, access, origin, members, own))

    def _access_by_training(self, subject: str, trained_on: Sequence[str]) -> list[Access]:
        others = "other sessions" if self._cohort.part is None else "other parts"
        return [Access(others, labelled=True)] if subject in trained_on else []

    def add_training_mean(self, origin: Origin, fold: Fold) -> None:
        """Enter what a regression has to beat."""
        cohort = self._cohort
        names = {"model": TRAINING_MEAN, "alignment": "none", "variant": "plain", "pipeline": TRAINING_MEAN}
        self._pipeline_order.setdefault(TRAINING_MEAN, len(self._pipeline_order))
        mean = cohort.mean_label(fold.train)
        trained_on = cohort.subjects_of(fold.train)
        for (subject, _), members in cohort.sessions(cohort.scored(fold.test)).items():
            prediction = Prediction(np.full((len(members), 1), mean, np.float32), {})
            access = self._access_by_training(subject, trained_on)
            self._sessions.append(_ScoredSession(names, access, origin, members, prediction))

    def _place(self, one: _ScoredSession) -> tuple[int, ...]:
        first = int(one.trials[0])
        subject, source = (
            self._subject_order.get(name, 0) for name in (self._cohort.subject[first], one.origin.source)
        )
        return self._pipeline_order[one.names["pipeline"]], one.origin.seed, subject, first, source

    def pool_parts(self) -> None:
        """If folds divide sessions, score each session whole, as the other protocols do."""
        if self._cohort.part is None:
            return
        by_session = collections.defaultdict(list)
        for one in sorted(self._sessions, key=self._place):
            by_session[one.names["pipeline"], one.origin.seed, self._cohort.session_numbers[one.trials[0]]].append(one)
        self._sessions = [_joined(parts) for parts in by_session.values()]

    def add_combined(self, combination: Combination, pipelines_count_alike: bool) -> None:
        """Enter the mean probabilities of each vote's pipelines. A vote has seen whatever any of them has."""
        votes = {}
        by_session = collections.defaultdict(list)
        for one in sorted(self._sessions, key=self._place):
            columns = combination.columns_for(one.names["alignment"])
            if columns is not None and one.names["pipeline"] != TRAINING_MEAN:
                votes[columns["pipeline"]] = columns
                by_session[columns["pipeline"], one.trials[0], one.origin.fold, one.origin.source].append(one)
        for name in votes:
            self._pipeline_order[name] = len(self._pipeline_order)
        for (name, _, fold, source), members in by_session.items():
            seeds = collections.Counter(one.names["pipeline"] for one in members)
            weights = np.array([1 / seeds[one.names["pipeline"]] for one in members], np.float32)
            each = [one.prediction.probabilities for one in members]
            mean = Prediction(np.average(each, 0, weights if pipelines_count_alike else None), {})
            access = [part for one in members for part in one.access]
            origin = Origin(0, fold, source)
            self._sessions.append(_ScoredSession(votes[name], access, origin, members[0].trials, mean))

    def _score_row(self, one: _ScoredSession) -> dict[str, Any]:
        cohort = self._cohort
        first = one.trials[0]
        row = {
            "dataset": cohort.name,
            "protocol": self._protocol.name,
            "subject": str(cohort.subject[first]),
            "session": str(cohort.session[first]),
            "saw": describe_access(one.access),
            **one.names,
            **one.origin._asdict(),
        }
        if not one.ok:
            note = "training or prediction turned NaN or infinite"
            return row | {"status": "failed", "trials": len(one.trials), "note": note}
        if cohort.predicts_numbers:
            scores = score_numbers(cohort.targets[one.trials], one.prediction.probabilities[:, 0])
        else:
            scores = score(cohort.labels[one.trials], one.prediction.probabilities, one.predicted)
        flagged = int(np.sum(one.prediction.columns.get("flagged", 0)))
        if flagged:
            scores["note"] = "; ".join(filter(None, [scores["note"], f"{flagged} flagged trials are guessed"]))
        return row | {"status": "ok", **scores}

    def _labels_and_outputs(self, one: _ScoredSession) -> dict[str, np.ndarray]:
        cohort = self._cohort
        outputs = one.prediction.probabilities
        if cohort.predicts_numbers:
            return {"label": cohort.targets[one.trials], "predicted": outputs[:, 0]}
        return {
            "label": cohort.classes[cohort.labels[one.trials]],
            "predicted": cohort.classes[one.predicted],
            **{f"p_{name}": column for name, column in zip(cohort.classes, outputs.T, strict=True)},
        }

    def _trial_columns(self, one: _ScoredSession) -> dict[str, np.ndarray]:
        return {
            "trial": one.trials,
            **self._labels_and_outputs(one),
            **one.prediction.columns,
            **({} if self._cohort.block is None else {"block": self._cohort.block[one.trials]}),
        }

    def _predictions(self, scores: pd.DataFrame) -> pd.DataFrame:
        """A row per scored trial. The user's own protocol may test a trial in several folds, so it names the fold."""
        each = [self._trial_columns(one) for one in self._sessions if one.ok]
        names = scores.loc[scores["status"] == "ok", [*_PREDICTIONS, *(["fold"] if self._protocol.is_own else [])]]
        table = names.iloc[np.repeat(np.arange(len(each)), [len(one["trial"]) for one in each])].reset_index(drop=True)
        for name in dict.fromkeys(["trial", "label", "predicted", *(name for one in each for name in one)]):
            pieces = [one.get(name, np.full(len(one["trial"]), np.nan, np.float32)) for one in each]
            table[name] = np.concatenate(pieces) if pieces else []
        return table

    def failure_warnings(self) -> list[str]:
        failed = collections.Counter(one.names["pipeline"] for one in self._sessions if not one.ok)
        return [
            f"{name} failed for {count} sessions or seeds, whose scores are empty." for name, count in failed.items()
        ]

    def one_class_warnings(self) -> list[str]:
        """Of the pipelines that give all of a subject's trials one class, though these have several."""
        predicted: dict[tuple[str, str], set[int]] = collections.defaultdict(set)
        for one in sorted(self._sessions, key=self._place):
            if one.ok and np.ptp(self._cohort.labels[one.trials]):
                subject = str(self._cohort.subject[one.trials[0]])
                predicted[one.names["pipeline"], subject].update(one.prediction.probabilities.argmax(1).tolist())
        stuck: dict[str, list[str]] = collections.defaultdict(list)
        for (pipeline, subject), classes in predicted.items():
            if len(classes) == 1:
                stuck[pipeline].append(subject)
        return [
            f"{pipeline} predicts one class for every trial of subject {listed(subjects)}."
            for pipeline, subjects in stuck.items()
        ]

    def tables(self) -> dict[str, pd.DataFrame]:
        """Scores come last: a folder that has them is complete."""
        self._sessions.sort(key=self._place)
        tables = {name: pd.DataFrame(rows) for name, rows in self._rows.items()}
        if self._curves:
            tables["curves"] = pd.concat(self._curves, ignore_index=True)
        columns = _NUMBER_SCORES if self._cohort.predicts_numbers else _CLASS_SCORES
        scores = pd.DataFrame([self._score_row(one) for one in self._sessions], columns=list(columns))
        predictions = self._predictions(scores)
        return tables | {"predictions": predictions, "scores": self._pooled(scores, predictions)}

    def _pooled(self, scores: pd.DataFrame, predictions: pd.DataFrame) -> pd.DataFrame:
        """For the sessions that cannot be scored by themselves."""
        cohort = self._cohort
        classes = [] if cohort.predicts_numbers else [str(name) for name in cohort.classes]
        if cohort.by_person:
            return scored_by_person(scores, predictions, classes)
        return pooled(scores, predictions, classes) if classes else pooled_over_sessions(scores, predictions)
