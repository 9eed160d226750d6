"""What the report says of each dataset, and in which order."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import pandas as pd

from jaxalign.config.settings import METRICS
from jaxalign.report import adaptation_sections, analyses, figures
from jaxalign.report.answer import LEVEL, Answer, answer, findings
from jaxalign.report.run import Run
from jaxalign.report.runs import Runs
from jaxalign.report.sheets import PIPELINE, Columns, Format, Section, Sheet, percent, points, probability
from jaxalign.report.statistics import ALL_DATASETS, compare, compare_folds, subject_scores, summarise

_COUNT: Format = "{:.0f}".format
_SHORT: Format = "{:.2f}".format
_MOST_PANELS = 36


@dataclass
class Chapter:
    """What the report says of one dataset, or of all together."""

    answer: Answer
    sections: list[Section]


def _comparisons(found: pd.DataFrame) -> Section:
    columns: Columns = {
        **PIPELINE,
        "baseline": ("against", str),
        "difference": ("points", points),
        "low": ("95% from", points),
        "high": ("to", points),
        "smd": ("SMD", _SHORT),
        "p": ("p", probability),
        "p_holm": ("corrected p", probability),
        "verdict": ("verdict", str),
    }
    caption = (
        f"Paired one-tailed tests over subjects ({', '.join(found['test'].unique())}). Each row is tested in both "
        "directions, and p is of the direction seen. Holm's correction covers all of these tests; the intervals are "
        "not corrected. SMD is the mean difference over its standard deviation."
    )
    return Section("Comparisons", caption, Sheet("comparisons", found, columns))


def _over_folds(scores: pd.DataFrame, metric: str) -> Iterator[Section]:
    if "fold" not in scores or not len(grouped := scores[(scores["protocol"] == "k-fold") & scores["fold"].notna()]):
        return
    if grouped.groupby("subject")["fold"].nunique().max() == 1 and len(
        tests := compare_folds(grouped, metric, pairs=analyses.contrasts(grouped))
    ):
        columns: Columns = {
            **PIPELINE,
            "baseline": ("against", str),
            "mean": ("mean", percent),
            "std": ("SD over folds", percent),
            "difference": ("points", points),
            "t": ("t", _SHORT),
            "p": ("p", probability),
        }
        caption = (
            "Paired two-tailed t-tests with the fold as the unit, as in Bakas et al. (2023). They are not corrected."
        )
        yield Section("Comparisons over folds", caption, Sheet("folds", tests, columns))


def _significance(tests: pd.DataFrame) -> Section:
    columns: Columns = {
        **PIPELINE,
        "baseline": ("against", str),
        "smd": ("SMD", _SHORT),
        "p": ("p", probability),
        "p_holm": ("corrected p", probability),
    }
    caption = (
        f"Each row against each column. * marks a row that is better at p < {LEVEL}, and ** one that stays so after "
        f"Holm's correction over all {len(tests)} cells."
    )
    order = list(dict.fromkeys(tests["pipeline"]))
    drawn = {"significance": partial(figures.significance, tests, order, LEVEL)}
    return Section("Significance matrix", caption, Sheet("significance", tests, columns), dict(drawn), folded=True)


def _scores(summary: pd.DataFrame, table: pd.DataFrame, kinds: pd.DataFrame, metric: str, chance: float) -> Section:
    columns: Columns = {
        **PIPELINE,
        "saw": ("saw of the target", str),
        "subjects": ("subjects", _COUNT),
        "mean": (f"{metric} (%)", percent),
        "std": ("SD", percent),
        "low": ("95% from", percent),
        "high": ("to", percent),
    }
    caption = "Means over subjects, after averaging seeds and sessions. A dot is a subject. The dashed line is chance."
    drawn = partial(figures.boxes, table, kinds["alignment"], metric, chance)
    sheet = Sheet("summary", summary.assign(saw=summary["pipeline"].map(kinds["saw"])), columns)
    return Section("Scores", caption, sheet, {"boxes": drawn} if table.notna().any(axis=None) else {})


def _subjects(table: pd.DataFrame, found: pd.DataFrame, kinds: pd.DataFrame) -> Section:
    pairs = list(zip(found["pipeline"], found["baseline"], strict=True))[:_MOST_PANELS]
    columns: Columns = {"subject": ("subject", str), **{name: (name, percent) for name in table}}
    drawn = {"subjects": partial(figures.scatter, table, pairs, kinds["alignment"])} if pairs else {}
    caption = "Scores in per cent. Above the diagonal, a subject does better with the pipeline on the vertical axis."
    caption += f" The first {_MOST_PANELS} comparisons are drawn." * (len(found) > _MOST_PANELS)
    return Section("Subject by subject", caption, Sheet("subjects", table.reset_index(), columns), dict(drawn), True)


def _learning(curves: pd.DataFrame) -> Iterator[Section]:
    if len(curves := analyses.from_scratch(curves)):
        table = analyses.convergence(curves)
        columns: Columns = {
            **PIPELINE,
            "target": ("unaligned accuracy (%)", percent),
            "epochs": ("epochs to reach it", _COUNT),
            "baseline_epochs": ("unaligned epochs", _COUNT),
            "saved": ("saved (%)", percent),
        }
        caption = (
            "Mean and standard deviation over folds, on validation trials of the training subjects. The table gives "
            "the first epoch at the accuracy where the unaligned network ends; an empty cell means never. An online "
            "pipeline shares the network, and so the curve, of its offline namesake."
        )
        sheet = Sheet("convergence", table, columns) if len(table) else None
        yield Section("Learning curves", caption, sheet, {"curves": partial(figures.learning_curves, curves)})


def _transfer(scores: pd.DataFrame, metric: str, kinds: pd.DataFrame) -> Iterator[Section]:
    table = analyses.transferability(scores, metric).dropna(subset=["transferability", "receivability"], how="all")
    if table.empty:
        return
    matrices = {name: analyses.transfer_matrix(scores, name, metric) for name in table["pipeline"].unique()}
    cells = pd.concat({name: matrix.stack().dropna() for name, matrix in matrices.items()}, names=["pipeline"])
    columns: Columns = {name: (name, str) for name in cells.index.names}
    columns[metric] = (f"{METRICS[metric]} (%)", percent)
    sheet = Sheet("transfer", cells.rename(metric).reset_index(), columns)
    drawn = partial(figures.transfer, matrices, METRICS[metric])
    caption = "Each source subject's own model, scored on every other subject."
    yield Section("Transfer between subjects", caption, sheet, {"transfer": drawn}, folded=True)

    columns = {
        **PIPELINE,
        "subject": ("subject", str),
        "transferability": ("as a donor", percent),
        "receivability": ("as a receiver", percent),
        "correlation": ("r", _SHORT),
    }
    caption = "The row and column means of the transfer matrix, and Pearson's correlation between them."
    drawn = partial(figures.donors, table, kinds["alignment"])
    yield Section("Donors and receivers", caption, Sheet("donors", table, columns), {"donors": drawn}, folded=True)


def _dispersion(runs: list[Run]) -> Iterator[Section]:
    tables = [run.table("dispersion").assign(run=run.folder.resolve().name) for run in runs]
    table = pd.concat(tables).dropna()
    table = table[
        ~table.assign(rounded=table["relative_dispersion"].map("{:.3g}".format)).duplicated(["alignment", "rounded"])
    ]
    in_several = table.duplicated("alignment", keep=False)
    table = table.assign(alignment=table["alignment"].mask(in_several, table["alignment"] + " [" + table["run"] + "]"))
    table = table.drop(columns="run")
    if len(table):
        form: Format = "{:.3g}".format
        columns: Columns = {
            "alignment": ("alignment", str),
            "dispersion": ("distance", form),
            "relative_dispersion": ("over the mean norm", form),
        }
        caption = (
            "The mean Frobenius distance between subjects' mean covariances. Alignment changes their unit, so the bars "
            "show it relative to their size."
        )
        drawn = partial(figures.dispersion, table)
        yield Section("Dispersion", caption, Sheet("dispersion", table, columns), {"dispersion": drawn}, folded=True)


def _choices(runs: list[Run], search: pd.DataFrame) -> Iterator[Section]:
    if len(search):
        grid = search.groupby(["pipeline", "learning_rate", "weight_decay"], sort=False, dropna=False)
        table = grid.agg(accuracy=("accuracy", "mean"), chosen=("chosen", "sum")).reset_index()
        columns: Columns = {
            **PIPELINE,
            "learning_rate": ("learning rate", "{:g}".format),
            "weight_decay": ("weight decay", "{:g}".format),
            "accuracy": ("inner accuracy (%)", percent),
            "chosen": ("folds that chose it", _COUNT),
        }
        caption = "Each fold chose from this grid by inner folds of its own training trials."
        yield Section("Grid search", caption, Sheet("search", table, columns))
    sampled = [table for run in runs if run.settings["mc_dropout"] and "entropy" in (table := run.table("predictions"))]
    if sampled:
        columns = {
            **PIPELINE,
            "entropy_right": ("entropy when right", _SHORT),
            "entropy_wrong": ("when wrong", _SHORT),
            "error_auc": ("AUC for finding errors", _SHORT),
        }
        caption = "From Monte Carlo dropout, in nats. An AUC of 0.5 means that the entropy says nothing about errors."
        yield Section("Uncertainty", caption, Sheet("uncertainty", analyses.uncertainty(pd.concat(sampled)), columns))


def _chapter(runs: Runs, dataset: str, metric: str) -> Chapter:
    search = runs.table("search", ["pipeline", "fold", "seed", "learning_rate", "weight_decay"], dataset)
    scores, curves = (table[table["dataset"] == dataset] for table in (runs.scores, runs.curves))
    table, summary = subject_scores(scores, metric)[dataset], summarise(scores, metric)
    kinds, own = scores.drop_duplicates("pipeline").set_index("pipeline"), runs.datasets[dataset]
    found = findings(scores, metric, analyses.contrasts(scores, runs.records), dataset)
    counts = own[0].config["data"]["scored_per_class"]
    chance = {"accuracy": max(counts) / sum(counts), "balanced_accuracy": 1 / len(counts), "roc_auc": 0.5}[metric]
    sections = [
        _scores(summary, table, kinds, METRICS[metric], chance),
        *([_comparisons(found)] if len(found) else []),
        *_over_folds(scores, metric),
        _subjects(table, found, kinds),
        *adaptation_sections.sections(runs, dataset),
        *_learning(curves),
        *([_significance(compare(scores, metric))] if len(found) else []),
        *_transfer(scores, metric, kinds),
        *_dispersion(own),
        *_choices(own, search),
    ]
    return Chapter(answer(dataset, found, summary, METRICS[metric], (scores["status"] != "ok").sum()), sections)


def chapters(runs: Runs, metric: str) -> list[Chapter]:
    """One for each dataset, after one for their combination if they share pipelines."""
    each = [_chapter(runs, dataset, metric) for dataset in runs.datasets]
    if not runs.independent:
        runs.notes.append("Datasets of one name may hold the same people, so tests are not combined over datasets.")
    elif len(each) > 1 and len(
        found := findings(runs.scores, metric, analyses.contrasts(runs.scores, runs.records), ALL_DATASETS)
    ):
        runs.notes.append("Combining datasets assumes that no person is in two of them.")
        sections = [_comparisons(found), _significance(compare(runs.scores, metric).query("dataset == @ALL_DATASETS"))]
        return [Chapter(answer(ALL_DATASETS, found, None, METRICS[metric]), sections), *each]
    return each
