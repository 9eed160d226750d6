"""Reading study folders, and joining them so that only like is compared with like."""

import collections
import functools
import itertools
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from jaxalign.config.metrics import CLASS_METRICS, NUMBER_METRICS
from jaxalign.config.options import shown
from jaxalign.config.primary import planned_pairs
from jaxalign.config.selection import Selection
from jaxalign.data.same_people import number_people_alike
from jaxalign.errors import InputError
from jaxalign.report.contrasts import Records, contrasts
from jaxalign.report.dataset_tags import tag_across_datasets
from jaxalign.report.labels import differing, label_pipelines
from jaxalign.report.primary import Pair, Primary, chosen_pairs, distinct, is_among, pairs_in, plan_of
from jaxalign.report.run import ROW, Run, repetition
from jaxalign.report.statistics import ALL_DATASETS
from jaxalign.results.metrics import score
from jaxalign.results.numbers import pooled_over_sessions, score_numbers
from jaxalign.results.pooling import Predictions, pooled
from jaxalign.results.sweep import study_folders

Folders = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_SCORED = (*CLASS_METRICS, "class_balance")
_CHOOSING = [name for name in Selection.names() if name != "prepared"]


def _by_dataset(runs: list[Run]) -> list[list[Run]]:
    """The sets of runs that share their trials or their sweep, in the order given."""
    sets: list[tuple[set[object], list[Run]]] = []
    for run in runs:
        keys: set[object] = {run.config["data"]["fingerprint"], run.study}
        linked = [one for one in sets if one[0] & keys]
        sets = [one for one in sets if not one[0] & keys]
        sets.append((keys.union(*(one[0] for one in linked)), [*(run for one in linked for run in one[1]), run]))
    return sorted((sorted(members, key=runs.index) for _, members in sets), key=lambda members: runs.index(members[0]))


def _by_events(runs: list[Run]) -> list[list[Run]]:
    """The sets of runs in which a trial's number means the same event. Older folders know only their signals."""
    events = {data["fingerprint"]: data["events"] for run in runs if "events" in (data := run.config["data"])}
    found = collections.defaultdict(list)
    for run in runs:
        fingerprint = run.config["data"]["fingerprint"]
        found[events.get(fingerprint, fingerprint)].append(run)
    return list(found.values())


def _may_share_people(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """From the records of two studies' data. Only public datasets are known to give one name to different people."""
    if not set(first["subjects"]) & set(second["subjects"]):
        return False
    if not (first.get("public") and second.get("public")):
        return True
    return any(number_people_alike(one, other) for one in first["public"] for other in second["public"])


def _require_one_kind_of_score(runs: list[Run]) -> None:
    kinds = {}
    for run in runs:
        what = "numbers" if run.predicts_numbers else "classes"
        kinds[f"{what} of {'people' if run.scores_people else 'trials'}"] = run.folder
    if len(kinds) > 1:
        found = " and ".join(f"{folder} predicts {kind}" for kind, folder in kinds.items())
        raise InputError(f"{found}, so their scores cannot be compared; report them one by one.")


def figure_attributes(scores: pd.DataFrame, comparisons: list[Pair]) -> dict[str, Any]:
    """In a table's `attrs`, these give every figure the study's colours and comparisons."""
    return {"pipelines": scores["pipeline"].unique().tolist(), "comparisons": comparisons}


def _marked_as_listed(records: Records, settings: dict[str, Any]) -> dict[str, dict[str, Any]]:
    return {name: {**record, "listed": bool(settings.get("pipelines"))} for name, record in records.items()}


def _has_left_its_plan(config: dict[str, Any]) -> bool:
    primary = config["settings"].get("primary")
    return bool(primary) and primary != plan_of(config)


def study_attributes(scores: pd.DataFrame, config: dict[str, Any]) -> dict[str, Any]:
    """The `attrs` of one study's scores, as `read_scores` would give them for its folder."""
    records = _marked_as_listed(config["pipelines"], config["settings"])
    attributes = figure_attributes(scores, contrasts(scores, records))
    attributes["planned"] = {config["data"]["name"]: planned_pairs(plan_of(config), scores["pipeline"])}
    if _has_left_its_plan(config):
        named = planned_pairs(config["settings"]["primary"], scores["pipeline"])
        attributes["named"] = {config["data"]["name"]: named}
    return attributes


class Runs:
    """Several study folders as one set of results.

    Runs on the same trials make one dataset, and so do the variants of a sweep. Other trials, even of the same
    recordings, make another.
    """

    def __init__(self, folders: Folders, different_people: bool = False, primary: Primary | None = None) -> None:
        paths = [Path(f).expanduser() for f in ([folders] if isinstance(folders, str | os.PathLike) else folders)]
        if not paths:
            raise InputError("no study folder is named.")
        found = {one.resolve(): (one, swept) for path in paths for one, swept in study_folders(path).items()}
        self.runs = [Run.open(folder, swept) for folder, swept in found.values()]
        _require_one_kind_of_score(self.runs)
        self.notes: list[str] = []
        self.primary = primary
        by_trials = _by_dataset(self.runs)

        self.datasets: dict[str, list[Run]] = {}
        for runs in by_trials:
            name = runs[0].config["data"]["name"]
            namesakes = [other[0] for other in by_trials if other[0].config["data"]["name"] == name]
            if len(namesakes) > 1:
                selections = [{key: run.settings.get(key) for key in _CHOOSING} for run in namesakes]
                words = "; ".join(f"{key} {shown(runs[0].settings.get(key))}" for key in differing(selections))
                distinct = len(set(map(repr, selections))) == len(selections)
                name = f"{name} [{words if distinct and len(words) < 60 else runs[0].study}]"
            self.datasets[name] = runs
            for run in runs:
                run.dataset = name
            label_pipelines(runs)
        tag_across_datasets(self.runs)
        described = [runs[0].config["data"] for runs in by_trials]
        pairs = itertools.combinations(described, 2)
        self.same_people = not different_people and any(_may_share_people(*pair) for pair in pairs)

    @functools.cached_property
    def records(self) -> dict[str, dict[str, Any]]:
        """What the study folders know of each pipeline, by its name in the join."""
        records = {}
        for run in self.runs:
            votes = {name: record for name, record in run.records.items() if name not in run.config["pipelines"]}
            for name, record in (_marked_as_listed(run.config["pipelines"], run.settings) | votes).items():
                records[run.joined_name(name)] = record
        return records

    def require_classes(self) -> None:
        if self.runs[0].predicts_numbers:
            raise InputError("this needs classes, and the study is a regression; use read_predictions or read_scores.")

    def planned_by(self, runs: Iterable[Run]) -> list[Pair]:
        """The comparisons that the studies of these runs named before they ran."""
        return distinct(pair for run in runs for pair in pairs_in(run, self.studies[run.study], plan_of(run.config)))

    def named_by(self, runs: Iterable[Run]) -> list[Pair]:
        """The primary comparisons of their last launches."""
        pairs: list[Pair] = []
        for run in runs:
            pairs += pairs_in(run, self.studies[run.study], run.settings["primary"] or plan_of(run.config))
        return distinct(pairs)

    def _on_each_dataset(self, pairs_of: Callable[[list[Run]], list[Pair]]) -> dict[str, list[Pair]]:
        """Over all datasets, a pair counts if it does on each that has its two pipelines."""
        found = {dataset: pairs_of(runs) for dataset, runs in self.datasets.items()}
        names = {dataset: set(rows) for dataset, rows in self.scores.groupby("dataset")["pipeline"]}
        everywhere = [
            pair
            for pair in distinct(pair for pairs in found.values() for pair in pairs)
            if all(is_among(pair, found[dataset]) for dataset in names if set(pair) <= names[dataset])
        ]
        return found | {ALL_DATASETS: everywhere}

    def comparisons(self, dataset: str) -> list[Pair]:
        """The pairs to test on one dataset. What tells its pipelines from those of another has no say in them."""
        scores = self.scores[self.scores["dataset"] == dataset]
        runs = self.datasets[dataset]
        labels = {run.joined_name(name): "; ".join(run.labels.get(name, ())) for run in runs for name in run.scored}
        return contrasts(scores.assign(settings=scores["pipeline"].map(labels)), self.records)

    def table(self, name: str, identity: list[str] | None = None, dataset: str | None = None) -> pd.DataFrame:
        """Of all runs, or of one dataset's. A row that several have counts once: by `identity`, or as a context."""
        tables = [run.table(name) for run in (self.runs if dataset is None else self.datasets[dataset])]
        if identity is None:
            counts = dict.fromkeys(column for table in tables for column in table if column.startswith("n_"))
            identity = ["pipeline", "subject", "session", "fold", "seed", *counts]
        return _joined(tables, identity)

    @functools.cached_property
    def studies(self) -> dict[Path, list[Run]]:
        """By the folder of each study: its run, or the variants of its sweep."""
        return {run.study: [one for one in self.runs if one.study == run.study] for run in self.runs}

    @functools.cached_property
    def _attributes(self) -> dict[str, Any]:
        comparisons = distinct(pair for dataset in self.datasets for pair in self.comparisons(dataset))
        attributes = figure_attributes(self.scores, comparisons)
        attributes |= {"same_people": self.same_people, "planned": self._on_each_dataset(self.planned_by)}
        if self.primary:
            attributes["chosen"] = chosen_pairs(self.primary, self.scores)
        elif any(_has_left_its_plan(run.config) for run in self.runs):
            attributes["named"] = self._on_each_dataset(self.named_by)
        return attributes

    def described(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table, with what its figures need to know of the whole study."""
        table = table.copy(deep=False)
        table.attrs = self._attributes
        return table

    def _common_trials(self, runs: list[Run]) -> pd.Index | None:
        """Those that all runs scored, among the sessions that each has. None if all scored the same."""
        if len(runs) == 1 or runs[0].scores_people:
            return None
        scored = pd.concat(
            [run.table("predictions")[["subject", "session", "trial"]].drop_duplicates() for run in runs]
        )
        counts = scored.value_counts()
        common = counts[counts == counts.groupby(["subject", "session"]).transform("max")].index.unique("trial")
        if len(common) == len(counts):
            return None
        self.notes.append(
            f"The pipelines on {runs[0].dataset} scored different trials, so all are scored again on the {len(common)} "
            f"that they share, of {len(counts)}."
        )
        return common

    @functools.cached_property
    def _kept_trials(self) -> dict[Run, pd.Index | None]:
        kept: dict[Run, pd.Index | None] = {}
        for dataset, runs in self.datasets.items():
            if len(alike := _by_events(runs)) > 1:
                self.notes.append(
                    f"Some studies on {dataset} hold other events than the rest, as when a window or a limit drops "
                    "trials. Those are scored on their own trials, and are paired by subject only."
                )
            for members in alike:
                kept |= dict.fromkeys(members, self._common_trials(members))
        return kept

    def _predictions_of(self, run: Run) -> pd.DataFrame:
        table, kept = run.table("predictions"), self._kept_trials[run]
        return table if kept is None else table[table["trial"].isin(kept)]

    def _scores_of(self, run: Run) -> pd.DataFrame:
        table = run.table("scores")
        if run.scores_people:
            return table
        if run.predicts_numbers:
            return table if self._kept_trials[run] is None else _rescored_numbers(table, self._predictions_of(run))
        missing = [name for name in _SCORED if name not in table]  # from a folder that is older than these columns
        if self._kept_trials[run] is None and not missing:
            return table
        predictions = self._predictions_of(run)
        classes = run.config["data"]["classes"]
        again = _rescored(table, predictions, classes)
        if self._kept_trials[run] is None:
            again = table.join(again[missing])
        return pooled(again, predictions, classes)

    @functools.cached_property
    def scores(self) -> pd.DataFrame:
        tables = [self._scores_of(run) for runs in self.datasets.values() for run in runs]
        tables = [table.assign(repetition=repetition(table)) for table in tables]
        swept = {name: "" for run in self.runs for name in run.swept}
        return _joined(tables, [*ROW, "repetition"]).drop(columns="repetition").fillna(swept)

    @functools.cached_property
    def predictions(self) -> pd.DataFrame:
        """Those behind the scores."""
        return _joined([self._predictions_of(run) for run in self.runs], [*ROW, "fold", "trial"])

    @functools.cached_property
    def curves(self) -> pd.DataFrame:
        return self.table("curves", ["pipeline", "fold", "seed", "epoch"])


def _joined(tables: list[pd.DataFrame], identity: list[str]) -> pd.DataFrame:
    table = pd.concat([table for table in tables if len(table)] or tables[:1])
    return table.drop_duplicates(["dataset", *identity], ignore_index=True)


def _with_scores_from(
    scores: pd.DataFrame, predictions: pd.DataFrame, scorer: Callable[[Any], dict[str, Any]], metrics: Iterable[str]
) -> pd.DataFrame:
    """`scorer` takes the rows of one session's predictions."""
    keys = [*ROW, "fold"] if predictions["fold"].any() else ROW
    found = {key: scorer(rows) for key, rows in predictions.groupby(keys).indices.items()}
    missing = dict.fromkeys(metrics, float("nan"))
    return pd.DataFrame(
        [row | found.get(tuple(row[name] for name in keys), missing) for row in scores.to_dict("records")]
    )


def _rescored(scores: pd.DataFrame, predictions: pd.DataFrame, classes: list[str]) -> pd.DataFrame:
    as_numbers = Predictions.of(predictions, classes)
    return _with_scores_from(scores, predictions, lambda rows: score(*as_numbers.take(rows)), _SCORED)


def _rescored_numbers(scores: pd.DataFrame, predictions: pd.DataFrame) -> pd.DataFrame:
    pairs = predictions[["label", "predicted"]].to_numpy()
    again = _with_scores_from(scores, predictions, lambda rows: score_numbers(*pairs[rows].T), NUMBER_METRICS)
    return pooled_over_sessions(again, predictions)


def read_scores(folders: Folders) -> pd.DataFrame:
    """The scores of one study folder, or of several as one table.

    Studies on the same data are scored again on the trials that all of them scored. Where they differ in a setting, the
    pipelines' names say so, as in `eegnet none [epochs 50]`.

    Args:
        folders: One study folder or a list of them.

    Returns:
        A row per dataset, pipeline, subject, session and seed, with the columns of `scores.csv`.

    Raises:
        InputError: If a folder holds no finished study, or if its tables were edited.

    Notes:
        - A result that two studies share counts once. If their own code or their results differ under one name, both
          are kept, as in `eegnet mine [as in studies/first]`.
        - Studies on other signals, such as other subjects or another band, are separate datasets, and are never paired.
        - Pipelines of one name in several datasets share a test only if they agree in their methods, their search, and
          the arguments and settings that you gave. Defaults that follow the data, such as the epochs, split nothing.

    Examples:
        >>> import jaxalign
        >>> _ = jaxalign.run_study("simulated", subjects="1-3", model="csp-lda", out="study", progress=False)
        >>> jaxalign.report.read_scores("study")["pipeline"].unique().tolist()
        ['csp-lda none', 'csp-lda euclidean']
    """
    runs = Runs(folders)
    return runs.described(runs.scores)


def read_predictions(folders: Folders) -> pd.DataFrame:
    """The predictions behind the scores, under the same names as `read_scores` gives.

    Args:
        folders: One study folder or a list of them.

    Returns:
        A row per dataset, pipeline, seed and trial, with the columns of `predictions.csv`.

    Raises:
        InputError: If a folder holds no finished study.

    Examples:
        >>> import jaxalign
        >>> _ = jaxalign.run_study("simulated", subjects="1-3", model="csp-lda", out="study", progress=False)
        >>> len(jaxalign.report.read_predictions("study"))
        576
    """
    runs = Runs(folders)
    return runs.described(runs.predictions)


def read_curves(folders: Folders) -> pd.DataFrame:
    """The learning curves of the networks, under the same names as `read_scores` gives.

    Args:
        folders: One study folder or a list of them.

    Returns:
        A row per dataset, pipeline, fold, seed and epoch, with the loss and accuracy on training and validation trials.

    Raises:
        InputError: If a folder holds no finished study.

    Examples:
        >>> import jaxalign
        >>> _ = jaxalign.run_study("simulated", subjects="1-2", model="eegnet", epochs=2, out="nets", progress=False)
        >>> jaxalign.report.read_curves("nets")["epoch"].unique().tolist()
        [1, 2]
    """
    runs = Runs(folders)
    return runs.described(runs.curves)


def read_filters(folders: Folders) -> pd.DataFrame:
    """How much each channel counts in the spatial filters of each pipeline, and in their patterns.

    A filter says how a model combines the channels, and also gives weight to those that only cancel noise. Its pattern,
    the filter times the covariance of the trials, says where the filtered activity shows on the scalp.

    Args:
        folders: One study folder or a list of them, from studies with `analyse="filters"`.

    Returns:
        A row per dataset, pipeline and `channel`. `weight` is its mean absolute weight over all filters and folds.
        `pattern` is the same for the patterns, each at unit length. There a filter counts by how much its output
        differs between the classes of the training trials. Pipelines with an alignment of your own have no rows.

    Raises:
        InputError: If no study has that analysis.

    References:
        Haufe et al. (2014), On the interpretation of weight vectors of linear models in multivariate neuroimaging.

    Notes:
        A network's spatial filters also pass loud sources that its other layers remove. Such a source shows in the
        pattern even if the network does not use it. So it may for CSP and xDAWN that have few trials to learn from.
        SimpleConv and `tangent-lr` have no spatial filters, and `cholesky` gets no patterns.

    Examples:
        >>> import jaxalign
        >>> settings = dict(subjects="1-3", model="csp-lda", analyse="filters", progress=False)
        >>> _ = jaxalign.run_study("simulated", out="with-filters", **settings)
        >>> jaxalign.report.read_filters("with-filters")["channel"].nunique()
        22
    """
    runs = Runs(folders)
    filters = runs.table("filters", ["pipeline", "channel"])
    if filters.empty:
        raise InputError("no study has spatial filters; set analyse to filters, with a model such as csp-lda.")
    return runs.described(filters)
