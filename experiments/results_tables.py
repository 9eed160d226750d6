"""The tables of docs/results.md, as rows of text under a header. A cell that was not measured is empty."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd
import results_studies as studies
from results_studies import Study, StudyRunner

from jaxalign.config.method import COMBINED
from jaxalign.report import compare, read_scores, summarise

Rows = list[list[str]]

MODELS = {"eegnet": "EEGNet", "csp-lda": "CSP + LDA"}
MOTOR_TASKS = {"imagery": "imagery", "execution": "execution"}
MOTOR_DATASETS = MOTOR_TASKS | {"late-imagery": "imagery at 1-4 s"}
GAIN = "the recipe's gain over the strongest of these (95% interval)"
COMMONEST_CLASS = (11, 17, 21)  # trials, of the 21 that are aligned together


class Scores:
    """The scores of some studies on one dataset, as the text of cells, in per cent."""

    def __init__(self, runner: StudyRunner, dataset: str, *wanted: Study, metric: str = "accuracy") -> None:
        folders = filter(None, (runner.run(study, dataset) for study in wanted))
        self.scores, self.metric = pd.concat(map(read_scores, folders)), metric
        self.summary = summarise(self.scores, metric).set_index("pipeline").dropna(subset="mean")

    def has(self, *pipelines: str) -> bool:
        return all(pipeline in self.summary.index for pipeline in pipelines)

    def mean(self, pipeline: str) -> str:
        return f"{100 * self.summary['mean'][pipeline]:.1f}" if self.has(pipeline) else ""

    def mean_and_error(self, pipeline: str) -> str:
        """The mean over the subjects, and its standard error."""
        if not self.has(pipeline):
            return ""
        row = self.summary.loc[pipeline]
        return f"{self.mean(pipeline)} ± {100 * row['std'] / row['subjects'] ** 0.5:.1f}"

    def adabn_and_latent(self, model: str) -> str:
        """The means of a recipe's model under its two alignments."""
        pipelines = f"{model} euclidean+adabn", f"{model} euclidean+latent"
        return ", ".join(map(self.mean, pipelines)) if self.has(*pipelines) else ""

    def gain_of_the_recipe(self) -> str:
        """Its mean difference from the pipeline with the highest mean among all others, and the 95% interval."""
        if not self.has(COMBINED):
            return ""
        strongest = self.summary["mean"].drop(COMBINED).idxmax()
        tests = compare(self.scores, self.metric, pairs=[(COMBINED, strongest)])
        if tests.empty:  # an interval needs two subjects
            return ""
        difference, low, high = 100 * tests[["difference", "low", "high"]].iloc[0]
        return f"{difference:.1f} ({low:.1f} to {high:.1f})"


def _by_model_and_dataset(runner: StudyRunner, study: Study, datasets: dict[str, str], methods: dict[str, str]) -> Rows:
    """A row for each of `methods`, which maps a row's label to its pipeline's name without the model."""
    scores = {dataset: Scores(runner, dataset, study) for dataset in datasets}
    columns = [(model, dataset) for model in MODELS for dataset in datasets]
    return [
        ["`--align`", *(f"{MODELS[model]}, {datasets[dataset]}" for model, dataset in columns)],
        *(
            [label, *(scores[dataset].mean(f"{model} {method}") for model, dataset in columns)]
            for label, method in methods.items()
        ),
    ]


def alignments(runner: StudyRunner) -> Rows:
    methods = {f"`{name}`": name for name in studies.ALIGNMENTS.settings["align"].split(",")}
    return _by_model_and_dataset(runner, studies.ALIGNMENTS, MOTOR_DATASETS, methods)


def inside_the_network(runner: StudyRunner) -> Rows:
    offline = [name for name in studies.INSIDE_THE_NETWORK.settings["align"].split(",") if name != "adaptive"]
    methods = {f"`{name}`": name for name in offline} | {
        "`adaptive`, update rule `exact`": "adaptive",
        "`adaptive`, update rule `running`": "adaptive running",
        "`adaptive`, update rule `forget`": "adaptive forget",
    }
    return _by_model_and_dataset(runner, studies.INSIDE_THE_NETWORK, MOTOR_TASKS, methods)


def _column(header: str, cells: dict[str, str]) -> pd.Series:
    return pd.Series(cells, name=header)


def _side_by_side(*columns: pd.Series) -> Rows:
    table = pd.concat(columns, axis=1)
    return [["pipeline", *table.columns], *table.reset_index().to_numpy().tolist()]


def motor(runner: StudyRunner) -> Rows:
    columns = []
    for dataset, header in MOTOR_DATASETS.items():
        scores = Scores(runner, dataset, studies.MOTOR_RECIPE, studies.JUNQUEIRA_EEGNET, studies.MIRRORED_BASELINES)
        cells = {
            "`--recipe motor`": scores.mean_and_error(COMBINED),
            "its EEGNets alone (`adabn`, `latent`)": scores.adabn_and_latent("eegnet"),
            "its CSP + LDA alone (`adabn`, `latent`)": scores.adabn_and_latent("csp-lda"),
            "`--recipe junqueira`, Euclidean": scores.mean_and_error("eegnet euclidean"),
            "CSP + LDA, Euclidean, mirrored": scores.mean_and_error("csp-lda euclidean"),
            "tangent space + LR, Euclidean, mirrored": scores.mean_and_error("tangent-lr euclidean"),
            GAIN: scores.gain_of_the_recipe(),
        }
        columns.append(_column(header, cells))
    return _side_by_side(*columns)


def ssvep(runner: StudyRunner) -> Rows:
    scores = Scores(runner, "ssvep", studies.SSVEP_RECIPE)
    cells = {
        "`--recipe ssvep`": scores.mean_and_error(COMBINED),
        "its EEGNets alone (`adabn`, `latent`)": scores.adabn_and_latent("eegnet"),
        "its `fb-riemann` alone (`adabn`, `latent`)": scores.adabn_and_latent("fb-riemann"),
        "its `fbcca` alone (`adabn`, `latent`)": scores.adabn_and_latent("fbcca"),
        GAIN: scores.gain_of_the_recipe(),
    }
    return _side_by_side(_column("accuracy", cells))


def p300(runner: StudyRunner) -> Rows:
    """The Muse recordings cannot be downloaded by a script, so their column needs their folder."""
    datasets = {"oddball": "simulated"} | ({"muse": "Muse headband"} if "muse" in runner.paths else {})
    columns = []
    for dataset, header in datasets.items():
        scores = Scores(runner, dataset, studies.ERP_RECIPE, studies.XDAWN_BASELINES, metric="roc_auc")
        cells = {
            "`--recipe erp`": scores.mean_and_error(COMBINED),
            "its EEGNets alone": scores.mean_and_error("eegnet euclidean"),
            "its `xdawn-lr` alone": scores.mean_and_error("xdawn-lr euclidean"),
            "`xdawn-lr`, unaligned": scores.mean_and_error("unaligned"),
            "`xdawn-lr`, Euclidean": scores.mean_and_error("whitened"),
            GAIN: scores.gain_of_the_recipe(),
        }
        columns.append(_column(header, cells))
    return _side_by_side(*columns)


def _by_commonest_class(folder: Path, subjects: tuple[str, ...]) -> pd.DataFrame:
    """Mean accuracy and balanced accuracy in per cent, by pipeline and by the trials of the commonest class."""
    contexts = pd.read_csv(folder / "imbalance.csv", dtype={"subject": str})
    contexts = contexts[contexts["subject"].isin(subjects)]
    contexts = contexts.assign(commonest=contexts.filter(regex="^n_").max(axis=1))
    by_subject = contexts.groupby(["pipeline", "commonest", "subject"])[["accuracy", "balanced_accuracy"]].mean()
    return 100 * by_subject.groupby(["pipeline", "commonest"]).mean()


def _imbalance_cell(means: pd.DataFrame, pipeline: str, commonest: int) -> str:
    if (pipeline, commonest) not in means.index:
        return ""
    accuracy, balanced = means.loc[(pipeline, commonest)]
    # The two hardly differ with even classes, and are equal with one class.
    is_extreme = commonest in (COMMONEST_CLASS[0], COMMONEST_CLASS[-1])
    return f"{accuracy:.1f}" if is_extreme else f"{accuracy:.1f} ({balanced:.1f})"


def imbalance(runner: StudyRunner) -> Rows:
    pipelines = {
        f"{title}, `{alignment}`": f"{model} {alignment}"
        for model, title in MODELS.items()
        for alignment in ("none", "euclidean", "shrunk", "barycentre", "partial")
    }
    columns = []
    for dataset, header in MOTOR_TASKS.items():
        means = _by_commonest_class(runner.run(studies.ALIGNMENTS, dataset), runner.second_half(dataset))
        for commonest in COMMONEST_CLASS:
            cells = {label: _imbalance_cell(means, pipeline, commonest) for label, pipeline in pipelines.items()}
            columns.append(_column(f"{header}, {commonest}", cells))
    return _side_by_side(*columns)


TABLES: dict[str, Callable[[StudyRunner], Rows]] = {
    "motor": motor,
    "ssvep": ssvep,
    "p300": p300,
    "alignments": alignments,
    "inside-the-network": inside_the_network,
    "imbalance": imbalance,
}
"""In the order of the page."""
