"""What the report says of each dataset, and in which order."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from jaxalign.config.metrics import direction_of
from jaxalign.report import (
    adaptation_sections,
    analyses,
    interpolation,
    label_sections,
    search,
    start_sections,
    trialwise_sections,
)
from jaxalign.report.answer import CHANGES, COMPARISONS, LEVEL, Answer, Words, answer, findings, one_class_warning
from jaxalign.report.baselines import Baselines
from jaxalign.report.contrasts import contrasts
from jaxalign.report.curves import setting_title, sweep_curves, swept_settings
from jaxalign.report.method_names import described_protocol
from jaxalign.report.people import chance_test
from jaxalign.report.plots import analyses as analysis_plots
from jaxalign.report.plots import lines as line_plots
from jaxalign.report.plots import scores as score_plots
from jaxalign.report.plots.style import Drawing
from jaxalign.report.primary import CHOSEN, PLANNED, Pair
from jaxalign.report.run import Run
from jaxalign.report.runs import Runs
from jaxalign.report.sheets import COUNT, PIPELINE, Columns, Format, Section, Sheet, percent, probability
from jaxalign.report.statistics import (
    ALL_DATASETS,
    across_datasets,
    compare,
    compare_folds,
    is_pooled,
    metrics_of,
    predicts_numbers,
    subject_scores,
    summarise,
)
from jaxalign.report.units import Unit
from jaxalign.results.people import are_of_people

_SHORT: Format = "{:.2f}".format
_MOST_PANELS = 36
_FAMILIES = {
    PLANNED: "The planned comparisons were named before the study ran.",
    CHOSEN: "The primary comparisons were named only for this report, when the scores were there.",
}


@dataclass
class Chapter:
    """What the report says of one dataset, or of all together."""

    answer: Answer
    sections: list[Section]
    protocols: list[str]  # a sentence for each
    tests: list[str]  # the kinds of statistical test behind the answer


def _comparisons(found: pd.DataFrame, metric: str) -> Section:
    unit = Unit(metric)
    columns: Columns = {
        **PIPELINE,
        "baseline": ("against", str),
        "difference": (unit.difference_title, unit.difference),
        "low": ("95% from", unit.difference),
        "high": ("to", unit.difference),
        "smd": ("SMD", _SHORT),
        "p": ("p", probability),
        "p_holm": ("corrected p", probability),
        "verdict": ("verdict", str),
    }
    covered = "all of these tests"
    if "family" in found:
        columns = {"family": ("family", str), **columns}
        covered = "each family by itself"
    caption = (
        f"Paired one-tailed tests over subjects ({', '.join(found['test'].unique())}). Each row is tested in both "
        f"directions, and p is of the direction seen. Holm's correction covers {covered}; the intervals are "
        "not corrected. SMD is the mean difference over its standard deviation."
    )
    for family, meaning in _FAMILIES.items():
        if family in set(found.get("family", ())):
            caption += f" {meaning}"
    if np.isinf(found["smd"]).any():
        caption += " It is infinite where every subject has the same difference."
    return Section("Comparisons", caption, Sheet("comparisons", found, columns))


def _over_folds(scores: pd.DataFrame, metric: str) -> Iterator[Section]:
    unit = Unit(metric)
    if "fold" not in scores or not len(grouped := scores[(scores["protocol"] == "k-fold") & scores["fold"].notna()]):
        return
    if grouped.groupby("subject")["fold"].nunique().max() == 1 and len(
        tests := compare_folds(grouped, metric, pairs=contrasts(grouped))
    ):
        columns: Columns = {
            **PIPELINE,
            "baseline": ("against", str),
            "mean": ("mean", unit.score),
            "std": ("SD over folds", unit.score),
            "difference": (unit.difference_title, unit.difference),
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
        f"Each row against each column. Stars mark a row that is better after Holm's correction over all {len(tests)} "
        f"cells, at p under 0.05 (*), 0.01 (**) or 0.001. A dagger marks p < {LEVEL} before the correction only."
    )
    drawn = {"significance": partial(score_plots.significance_matrix, Drawing(tests, {}, (), "compare"), tests)}
    return Section("Significance matrix", caption, Sheet("significance", tests, columns), dict(drawn), folded=True)


def _scores(
    scores: pd.DataFrame, summary: pd.DataFrame, means: pd.DataFrame, metric: str, chance: float | None
) -> Section:
    """`means` are the supplied scores that have no subjects."""
    unit = Unit(metric)
    columns: Columns = {
        **PIPELINE,
        "saw": ("saw of the target", str),
        "subjects": ("subjects", COUNT),
        "mean": (unit.title, unit.score),
        "std": ("SD", unit.score),
        "low": ("95% from", unit.score),
        "high": ("to", unit.score),
    }
    caption = "Means over subjects, after averaging seeds and sessions. A dot is a subject."
    if are_of_people(scores):
        del columns["std"]
        caption = "Each person has one prediction. The score, its 95% interval and all tests count people."
    elif is_pooled(scores):
        caption += " Subjects who lack a class share the score of all predictions, pooled, so the intervals and tests"
        caption += " come from a jackknife over subjects. With few subjects and no effect, such a score can lie far"
        caption += " below chance, since holding a subject out moves that class away from them."
    caption += " The dashed line is chance." if chance is not None else ""
    caption += " Brackets mark the comparisons below that pass, at a corrected p under 0.05 (*), 0.01 (**) or 0.001."
    table = summary.assign(saw=summary["pipeline"].map(scores.drop_duplicates("pipeline").set_index("pipeline")["saw"]))
    drawn = scores
    if len(means):
        caption += " A diamond is a supplied mean, which cannot be tested."
        table = pd.concat([table, means.assign(saw="not known")], ignore_index=True)
        sessions = scores.loc[scores["subject"] == scores["subject"].iloc[0], ["subject", "session"]].drop_duplicates()
        as_one_subject = means.rename(columns={"mean": metric}).merge(sessions, "cross")
        drawn = pd.concat([scores, as_one_subject], ignore_index=True)
        drawn.attrs = scores.attrs
    figures = {"boxes": partial(score_plots.scores, drawn, metric, chance=chance)}
    return Section("Scores", caption, Sheet("summary", table, columns), dict(figures) if scores[metric].count() else {})


def _metrics(scores: pd.DataFrame) -> Section:
    table = pd.DataFrame({name: summarise(scores, name).set_index("pipeline")["mean"] for name in metrics_of(scores)})
    columns: Columns = {**PIPELINE, **{name: (Unit(name).title, Unit(name).score) for name in metrics_of(scores)}}
    caption = "Over all people." if are_of_people(scores) else "Means over subjects."
    return Section(
        "All metrics", caption, Sheet("metrics", table.reset_index(), columns), folded=not predicts_numbers(scores)
    )


def _sweeps(scores: pd.DataFrame, metric: str) -> Iterator[Section]:
    unit = Unit(metric)
    for setting in swept_settings(scores):
        table = sweep_curves(scores, setting, metric)
        if table["value"][table["mean"].notna()].any():
            columns: Columns = {
                "line": ("pipeline", str),
                "value": (setting, str),
                "mean": (unit.title, unit.score),
                "low": ("95% from", unit.score),
                "high": ("to", unit.score),
            }
            caption = (
                "Means over subjects, with their 95% intervals. The setting has no effect on a pipeline with a level "
                "line. The best value here was found on the test subjects, so report it on others."
            )
            name = f"sweep_{setting.replace('.', '_')}"
            drawn = partial(line_plots.sweep, scores, setting, metric)
            title = f"Against {setting_title(setting)}"
            yield Section(title, caption, Sheet(name, table, columns), {name: drawn}, folded=True)


def _subjects(scores: pd.DataFrame, found: pd.DataFrame, metric: str) -> Section:
    (table,) = subject_scores(scores, metric).values()
    pairs = list(zip(found["pipeline"], found["baseline"], strict=True))[:_MOST_PANELS]
    columns: Columns = {"subject": ("subject", str), **{name: (name, Unit(metric).score) for name in table}}
    drawn = {"subjects": partial(score_plots.subjects, scores, metric, pairs=pairs)} if pairs else {}
    side = "Above" if direction_of(metric) > 0 else "Below"
    caption = f"{side} the diagonal, a subject does better with the pipeline on the vertical axis."
    caption += f" The first {_MOST_PANELS} comparisons are drawn." * (len(found) > _MOST_PANELS)
    return Section("Subject by subject", caption, Sheet("subjects", table.reset_index(), columns), dict(drawn), True)


def _losses(curves: pd.DataFrame) -> Iterator[Section]:
    """The learning curves of a regression."""
    curves = analyses.from_scratch(curves)
    if len(curves):
        caption = "The loss on validation trials, in standard scores of the labels: mean and deviation over folds."
        drawn = partial(line_plots.learning_curves, curves, "validation_loss")
        yield Section("Learning curves", caption, None, {"losses": drawn})


def _learning(curves: pd.DataFrame) -> Iterator[Section]:
    if len(curves := analyses.from_scratch(curves)):
        table = analyses.convergence(curves)
        columns: Columns = {
            **PIPELINE,
            "target": ("unaligned accuracy (%)", percent),
            "epochs": ("epochs to reach it", COUNT),
            "baseline_epochs": ("unaligned epochs", COUNT),
            "saved": ("saved (%)", percent),
        }
        caption = (
            "Mean and standard deviation over folds, on validation trials of the training subjects. The table gives "
            "the first epoch at the accuracy where the unaligned network ends; an empty cell means never. A calibrated "
            "pipeline shares the network, and so the curve, of its offline namesake."
        )
        sheet = Sheet("convergence", table, columns) if len(table) else None
        drawn = {"curves": "validation_accuracy", "losses": "validation_loss"}
        figures = {name: partial(line_plots.learning_curves, curves, column) for name, column in drawn.items()}
        yield Section("Learning curves", caption, sheet, dict(figures))


def _transfer(scores: pd.DataFrame, metric: str) -> Iterator[Section]:
    table = analyses.transferability(scores, metric).dropna(subset=["transferability", "receivability"], how="all")
    if table.empty:
        return
    unit = Unit(metric)
    matrices = {name: analyses.transfer_matrix(scores, name, metric) for name in table["pipeline"].unique()}
    cells = pd.concat({name: matrix.stack().dropna() for name, matrix in matrices.items()}, names=["pipeline"])
    columns: Columns = {name: (name, str) for name in cells.index.names}
    columns[metric] = (unit.title, unit.score)
    sheet = Sheet("transfer", cells.rename(metric).reset_index(), columns)
    drawn = partial(score_plots.transfer, scores, metric, order=list(matrices))
    caption = "Each source subject's own model, scored on every other subject."
    yield Section("Transfer between subjects", caption, sheet, {"transfer": drawn}, folded=True)

    columns = {
        **PIPELINE,
        "subject": ("subject", str),
        "transferability": ("as a donor", unit.score),
        "receivability": ("as a receiver", unit.score),
        "correlation": ("r", _SHORT),
    }
    caption = "The row and column means of the transfer matrix, and Pearson's correlation between them."
    table.attrs = scores.attrs
    drawn = partial(analysis_plots.donors, table, unit)
    yield Section("Donors and receivers", caption, Sheet("donors", table, columns), {"donors": drawn}, folded=True)


def _dispersion(runs: list[Run]) -> Iterator[Section]:
    tables = [run.table("dispersion").assign(run=run.title) for run in runs]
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
        drawn = partial(analysis_plots.dispersion, table)
        yield Section("Dispersion", caption, Sheet("dispersion", table, columns), {"dispersion": drawn}, folded=True)


def _uncertainty(runs: list[Run]) -> Iterator[Section]:
    sampling = [run for run in runs if any(run.settings_of(name)["mc_dropout"] for name in run.scored)]
    sampled = [table for table in (run.table("predictions") for run in sampling) if "entropy" in table]
    if sampled:
        columns: Columns = {
            **PIPELINE,
            "entropy_right": ("entropy when right", _SHORT),
            "entropy_wrong": ("when wrong", _SHORT),
            "error_auc": ("AUC for finding errors", _SHORT),
        }
        caption = "From Monte Carlo dropout, in nats. An AUC of 0.5 means that the entropy says nothing about errors."
        yield Section("Uncertainty", caption, Sheet("uncertainty", analyses.uncertainty(pd.concat(sampled)), columns))


def _chance(runs: list[Run], metric: str) -> float | None:
    """None if the metric has no such level, or if the variants of a sweep differ in it."""
    levels = []
    for run in runs:
        data = run.config["data"]
        counts = data["labels"].get("counts", [1]) if run.scores_people else data["scored_per_class"]
        known = {
            "accuracy": max(counts) / sum(counts),
            "balanced_accuracy": 1 / len(counts),
            "roc_auc": 0.5,
            "kappa": 0,
            "correlation": 0,
        }
        levels.append(known.get(metric, np.nan))
    return max(levels) if np.ptp(levels) <= 0.05 else None


def _comparable(ours: pd.DataFrame, pairs: list[Pair], baselines: Baselines | None) -> pd.DataFrame:
    """Our scores and the supplied ones, with the pairs to test. Each of ours is tested against each supplied one."""
    attributes = ours.attrs | {"comparisons": list(pairs)}
    scores = ours.copy(deep=False)
    if baselines is not None:
        foreign = baselines.scores[baselines.scores["dataset"].isin(ours["dataset"])]
        attributes["comparisons"] += itertools.product(ours["pipeline"].unique(), foreign["pipeline"].unique())
        scores = pd.concat([ours, foreign], ignore_index=True) if len(foreign) else scores
    scores.attrs = attributes
    return scores


def _words(runs: list[Run]) -> Words:
    return COMPARISONS if any(run.settings["pipelines"] or run.predicts_numbers for run in runs) else CHANGES


def _by_the_labels(runs: Runs, dataset: str, ours: pd.DataFrame, curves: pd.DataFrame, metric: str) -> list[Section]:
    """The sections on single predictions and on learning, which differ between classes and numbers."""
    if not predicts_numbers(ours):
        of_trials = [*trialwise_sections.sections(runs, dataset, metric), *adaptation_sections.sections(runs, dataset)]
        return [*of_trials, *_learning(curves)]
    predictions = runs.described(runs.predictions[runs.predictions["dataset"] == dataset])
    return [*label_sections.predicted_against_true(ours if are_of_people(ours) else predictions), *_losses(curves)]


def _chapter(runs: Runs, dataset: str, metric: str, baselines: Baselines | None) -> Chapter:
    ours, curves = (runs.described(table[table["dataset"] == dataset]) for table in (runs.scores, runs.curves))
    scores = _comparable(ours, runs.comparisons(dataset), baselines)
    own = runs.datasets[dataset]
    summary = summarise(scores, metric)
    found = findings(scores, metric, scores.attrs["comparisons"], dataset)
    means = pd.DataFrame() if baselines is None else baselines.means[baselines.means["dataset"] == dataset]
    of_people = are_of_people(ours)
    against_chance = chance_test(ours) if of_people else pd.DataFrame()
    sections = [
        _scores(scores, summary, means, metric, _chance(own, metric)),
        *([label_sections.against_chance(against_chance)] if len(against_chance) else []),
        *([_comparisons(found, metric)] if len(found) else []),
        *_sweeps(ours, metric),
        *search.sections(own),
        *start_sections.sections(own),
        *([] if of_people else _over_folds(ours, metric)),
        _metrics(ours),
        label_sections.each_person(ours) if of_people else _subjects(scores, found, metric),
        *_by_the_labels(runs, dataset, ours, curves, metric),
        *([_significance(compare(scores, metric, primary=[]))] if len(found) else []),
        *_transfer(ours, metric),
        *_dispersion(own),
        *_uncertainty(own),
        *interpolation.sections(own),
    ]
    opening = answer(dataset, found, summary, metric, (scores["status"] != "ok").sum(), _words(own))
    if len(against_chance):
        details = [opening.lead, *opening.details] if len(found) else opening.details
        opening = Answer(dataset, label_sections.beyond_chance(against_chance), details)
    if not predicts_numbers(ours):
        opening.details.extend(one_class_warning(runs.predictions[runs.predictions["dataset"] == dataset]))
    protocols = [described_protocol(name) for name in ours["protocol"].unique()]
    return Chapter(opening, sections, protocols, found["test"].unique().tolist())


def _by_dataset(scores: pd.DataFrame, metric: str) -> Section:
    unit = Unit(metric)
    summary = summarise(scores, metric)
    means = across_datasets(summary, "mean")
    deviations = across_datasets(summary, "std").add_suffix(" SD")
    columns: Columns = dict(PIPELINE)
    for dataset, deviation in zip(means, deviations, strict=True):
        columns[dataset] = (dataset, unit.score)
        columns[deviation] = ("SD", unit.score)
    table = means.join(deviations).rename_axis(index="pipeline", columns=None).reset_index()[list(columns)]
    caption = (
        f"The mean {unit.title} over each dataset's subjects, and their standard deviation. A pipeline that did not "
        "run on a dataset has empty cells."
    )
    return Section("Scores by dataset", caption, Sheet("datasets", table, columns, tuple(deviations)))


def _over_all_datasets(runs: Runs, metric: str, baselines: Baselines | None) -> Chapter:
    scores = runs.described(runs.scores)
    shown = scores if baselines is None else pd.concat([scores, baselines.scores], ignore_index=True)
    sections = [_by_dataset(shown, metric)]
    found = findings(scores, metric, scores.attrs["comparisons"], ALL_DATASETS)
    if found.empty:
        opening = Answer(ALL_DATASETS, "No comparison was made on several datasets, so each has its own answer.", [])
        return Chapter(opening, sections, [], [])
    if runs.same_people:
        runs.notes.append(
            "Over all datasets, subjects of one name count as one person. If they are different people, set "
            "different_people, which gives that test more power."
        )
    every_pair = compare(scores, metric, primary=[])
    sections += [_comparisons(found, metric), _significance(every_pair[every_pair["dataset"] == ALL_DATASETS])]
    opening = answer(ALL_DATASETS, found, None, metric, words=_words(runs.runs))
    return Chapter(opening, sections, [], found["test"].unique().tolist())


def chapters(runs: Runs, metric: str, baselines: Baselines | None) -> list[Chapter]:
    """One for each dataset, after one for all of them if they are several."""
    each = [_chapter(runs, dataset, metric, baselines) for dataset in runs.datasets]
    return each if len(each) == 1 else [_over_all_datasets(runs, metric, baselines), *each]
