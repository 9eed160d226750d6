"""Our figure for each cell of the published tables, from the same studies that the papers' other scripts run."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import bakas
import elouahidi
import junqueira
import pandas as pd
from common import Options

from jaxalign.report import read_scores

Cells = dict[tuple[str, str], float]
"""By the paper's names for the row and the column. A cell that was not measured is missing, or NaN."""

DATASETS = {"junqueira": list(junqueira.DATASETS), "bakas": list(bakas.DATASETS), "elouahidi": list(elouahidi.DATASETS)}


def stand_ins(datasets: list[str], data: list[str]) -> dict[str, str]:
    """Which of the user's `data` takes the place of each of a paper's datasets.

    A path takes the place of the dataset that it is named after. A single one of another name takes the place of all.
    """
    by_name = {Path(source).stem: source for source in data}
    if by_name.keys() <= set(datasets):
        return by_name
    if len(data) > 1:
        raise SystemExit(f"error: give --data one dataset, or name each after one of {', '.join(datasets)}.")
    return dict.fromkeys(datasets, data[0])


@dataclass
class Reproduction:
    """One paper's studies under the user's options."""

    paper: str
    given: Options
    failures: set[Path] = field(default_factory=set)
    """The study folders read so far in which a fold failed."""

    def options_for(self, dataset: str) -> Options | None:
        """Options that run a study on this dataset alone, or on its stand-in. None if the user's data has none."""
        source = stand_ins(DATASETS[self.paper], self.given.data).get(dataset) if self.given.data else dataset
        return self.given._replace(data=[source]) if source else None

    def scores(self, folder: Path) -> pd.DataFrame:
        scores = read_scores(folder)
        if (scores["status"] != "ok").any():
            self.failures.add(folder)
        return scores


def _junqueira_scores(reproduction: Reproduction, study: str) -> pd.DataFrame:
    tables = []
    for dataset in junqueira.DATASETS:
        if given := reproduction.options_for(dataset):
            (folder,) = junqueira.study(study, junqueira.STUDIES[study], given=given)
            tables.append(reproduction.scores(folder).assign(dataset=dataset))
    return junqueira.with_schemes(pd.concat(tables, ignore_index=True))


def _junqueira_cells(table: pd.DataFrame, values: pd.Series) -> Cells:
    """A network's column is a mean over both datasets, and a dataset's over three networks. A part will not do."""
    networks = junqueira.PAPER["model"].split(",")
    has_networks = set(table["model"]) == set(networks)
    has_datasets = set(table["dataset"]) == set(junqueira.DATASETS)
    is_whole = dict.fromkeys(networks, has_datasets) | dict.fromkeys(junqueira.DATASETS, has_networks)
    is_whole["overall"] = has_networks and has_datasets
    means = junqueira.column_means(table, values).reindex(index=junqueira.SCHEMES.values(), columns=junqueira.COLUMNS)
    return {
        (row, column): means.loc[scheme, name]
        for row, scheme in junqueira.SCHEMES.items()
        for column, name in junqueira.COLUMN_NAMES.items()
        if is_whole[name]
    }


def junqueira_shared_models(reproduction: Reproduction) -> Cells:
    scores = _junqueira_scores(reproduction, "shared")
    return _junqueira_cells(scores, 100 * scores["accuracy"])


def junqueira_correlations(reproduction: Reproduction) -> Cells:
    table = junqueira.correlations(_junqueira_scores(reproduction, "individual"))
    return _junqueira_cells(table, table["correlation"])


def junqueira_ensembles(reproduction: Reproduction) -> Cells:
    scores = _junqueira_scores(reproduction, "individual")
    return _junqueira_cells(scores, 100 * scores["accuracy"])


def _bakas_means(reproduction: Reproduction, folder: Path) -> pd.Series:
    """The mean over the folds for each of the paper's methods."""
    return bakas.fold_scores(reproduction.scores(folder)).mean().reindex(bakas.METHODS.values())


def bakas_windows(reproduction: Reproduction) -> Cells:
    cells = {}
    for row, dataset in bakas.MOTOR_DATASETS.items():
        if given := reproduction.options_for(dataset):
            for column, window in bakas.WINDOWS.items():
                (folder,) = bakas.window_study(window, given)
                cells[row, column] = _bakas_means(reproduction, folder)["none"]
    return cells


def bakas_methods(reproduction: Reproduction) -> Cells:
    cells = {}
    for row, (task, dataset) in bakas.TASKS_AND_DATASETS.items():
        if given := reproduction.options_for(dataset):
            (folder,) = bakas.study(task, given=given)
            means = _bakas_means(reproduction, folder)
            cells |= {(row, column): means[alignment] for column, alignment in bakas.METHODS.items()}
    return cells


def _elouahidi_folders(reproduction: Reproduction, setup: str) -> dict[str, Path]:
    if not reproduction.given.data:
        return elouahidi.studies(setup, reproduction.given)
    folders = {}
    for dataset in elouahidi.DATASETS:
        if given := reproduction.options_for(dataset):
            (folders[dataset],) = elouahidi.studies(setup, given).values()
    return folders


def elouahidi_setups(reproduction: Reproduction) -> Cells:
    cells = {}
    for setup in elouahidi.SETUPS:
        for dataset, folder in _elouahidi_folders(reproduction, setup).items():
            accuracies = elouahidi.accuracies(reproduction.scores(folder))
            for row, (its_setup, name) in elouahidi.ROWS.items():
                if its_setup == setup and name in accuracies:
                    cells[row, dataset] = accuracies[name]
    return cells


MEASURE: dict[str, dict[int, Callable[[Reproduction], Cells]]] = {
    "junqueira": {2: junqueira_shared_models, 3: junqueira_correlations, 4: junqueira_ensembles},
    "bakas": {1: bakas_windows, 2: bakas_methods},
    "elouahidi": {2: elouahidi_setups},
}
"""By paper, and by the table's number there."""
