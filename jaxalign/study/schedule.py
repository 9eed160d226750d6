"""The order of a study's work: one alignment of the signals after another, and under each all that needs it."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxalign.config.methods import TIMINGS, UNALIGNED
from jaxalign.config.pipelines import PipelineSpec
from jaxalign.config.plugins import Plugin
from jaxalign.config.settings import REFITS, Study
from jaxalign.pipeline import selection, stages
from jaxalign.pipeline.aligned_data import Aligned, AlignedDataSource
from jaxalign.pipeline.assembly import Assembly
from jaxalign.pipeline.cohort import Fold
from jaxalign.pipeline.runner import ModelRunner, TrainedFold
from jaxalign.storage.store import Prediction
from jaxalign.study import analyses, patterns, predicting
from jaxalign.study.recorder import Origin, ResultsRecorder


class Schedule:
    """Fits and scores the pipelines of one study. It alone writes to the recorder; the stages only return values."""

    def __init__(
        self, study: Study, assembly: Assembly, source: AlignedDataSource, folds: list[Fold], dry_run: bool
    ) -> None:
        self._study, self._assembly, self._source, self._folds = study, assembly, source, folds
        self._cohort, self._dry_run = source.cohort, dry_run
        self._analyses = () if dry_run else study.analyse or ()
        self._recorder = ResultsRecorder(source.cohort, study.protocol, assembly.specs)
        self._trained: dict[PipelineSpec, list[TrainedFold]] = {}

    def run(self) -> ResultsRecorder:
        for reference in dict.fromkeys([UNALIGNED, *(spec.alignment.reference for spec in self._assembly.specs)]):
            specs = [spec for spec in self._specs_of(reference) if not spec.voters]
            self._add_dispersion(reference, online=False)
            for runner in dict.fromkeys(map(self._assembly.runner, specs)):
                self._train(runner, [spec for spec in specs if self._assembly.runner(spec) is runner])
            for timing in TIMINGS:
                self._finish([spec for spec in specs if spec.alignment.timing == timing])
            for spec in specs:
                if "imbalance" in self._analyses and analyses.has_imbalance(spec, self._assembly.runner(spec)):
                    rows = analyses.imbalance(self._assembly.runner(spec), spec, self._trained[spec.fitted])
                    self._recorder.add_rows("imbalance", rows, **spec.columns)
        self._recorder.pool_parts()
        if self._study.combine and not self._dry_run:
            self._recorder.add_combined(self._study.combine_only, self._study.vote)
        return self._recorder

    def _specs_of(self, reference: Plugin) -> list[PipelineSpec]:
        return [spec for spec in self._assembly.specs if spec.alignment.reference == reference]

    def _needed(self, reference: Plugin, online: bool) -> np.ndarray:
        """The trials to align. The user's method is never handed a group that no pipeline may align in this way."""
        if reference.built_in or self._study.donors != ("all",):
            return self._cohort.kept
        with_test = online or any(spec.alignment.timing == "offline" for spec in self._specs_of(reference))
        sides = [fold.train for fold in self._folds] + [fold.test for fold in self._folds if with_test]
        return np.unique(np.concatenate(sides))

    def _data(self, reference: Plugin, online: bool) -> Aligned:
        return self._source.aligned(reference, online, self._needed(reference, online))

    def _add_dispersion(self, reference: Plugin, online: bool) -> None:
        if self._dry_run:
            return
        data = self._data(reference, online).for_fold(self._folds[0])
        row = analyses.dispersion(data, self._cohort, self._needed(reference, online))
        self._recorder.add_rows("dispersion", [row], alignment=f"{reference}-online" if online else reference.name)

    def _keep(self, spec: PipelineSpec, trained: list[TrainedFold], bases: Sequence[TrainedFold] = ()) -> None:
        """`bases` are those that fine-tuning started from. One that failed is kept as it is, with no new curve."""
        self._trained[spec] = trained
        runner, old = self._assembly.runner(spec), {one.key for one in bases}
        for one in trained:
            if one.key not in old:
                self._recorder.add_curve(runner.curve(one.key), **spec.columns, fold=one.job.name, seed=one.job.seed)

    def _train(self, runner: ModelRunner, specs: list[PipelineSpec]) -> None:
        """The models that this runner's pipelines share, for each number of donors."""
        data = self._data(runner.alignment.reference, online=False)
        transfer = selection.transfer_scores(runner, data) if self._study.donors != ("all",) else None
        for base in dict.fromkeys(spec.base for spec in specs):
            uses = list(dict.fromkeys(predicting.use_of(spec, self._study) for spec in specs if spec.base == base))
            trained, tables = stages.train(runner, data, base, self._folds, uses, transfer)
            for name, rows in tables.items():
                self._recorder.add_rows(name, rows, **base.columns)
            self._keep(base, trained)
            if "filters" in self._analyses and runner.model.storable:
                self._recorder.add_rows("filters", patterns.filters(runner, data, trained), **base.columns)

    def _finish(self, specs: list[PipelineSpec]) -> None:
        """Fine-tune and predict, for pipelines that share their reference and their timing."""
        if not specs:
            return
        reference, timing = specs[0].alignment.reference, specs[0].alignment.timing
        for spec in dict.fromkeys(spec.fitted for spec in specs):
            if spec not in self._trained:
                data, bases = self._data(reference, online=timing != "offline"), self._trained[spec.base]
                stage = stages.refit if spec.finetune in REFITS else stages.fine_tune
                self._keep(spec, stage(self._assembly.runner(spec), data, spec, bases), bases)
        if timing == "online" and reference != UNALIGNED:
            self._add_dispersion(reference, online=True)
        if not self._dry_run:
            for spec in specs:
                self._predict(spec)

    def _predict(self, spec: PipelineSpec) -> None:
        runner, trained, timing = self._assembly.runner(spec), self._trained[spec.fitted], spec.alignment.timing
        if timing == "adaptive":
            predictions = predicting.trial_by_trial(runner, spec, trained)
        else:
            data = self._data(spec.alignment.reference, online=timing == "online")
            predictions = predicting.at_once(runner, data, spec, trained)
            if "latent" in self._analyses and timing == "offline" and "gradients" in runner.model.abilities:
                self._recorder.add_rows("latent", analyses.latent(runner, data, spec, trained[0]), **spec.columns)
        individual = self._study.protocol.built_in == "individual"
        for one, prediction in zip(trained, predictions, strict=True):
            origin = Origin(one.job.seed, one.fold.name, one.fold.name if individual else "", runner.weights_path(one))
            self._recorder.add_prediction(
                spec, origin, one.fold.test, prediction, self._cohort.subjects_of(one.fold.train)
            )
        for seed in range(runner.model.seeds):
            singles = [pair for pair in zip(trained, predictions, strict=True) if pair[0].job.seed == seed]
            for voters in self._study.ensemble or ():
                self._vote(dataclasses.replace(spec, voters=voters), seed, singles)

    def _vote(self, spec: PipelineSpec, seed: int, singles: list[tuple[TrainedFold, Prediction]]) -> None:
        """For each calibration of each target, the vote of the individual models that do best on it."""
        cohort = self._cohort
        for (subject, *session), trials in cohort.calibration_units(cohort.kept).items():
            others = [(one.fold, prediction) for one, prediction in singles if one.fold.name != subject]
            found = np.array([each.probabilities[np.searchsorted(fold.test, trials)] for fold, each in others])
            first = cohort.calibrates[trials]
            shares, weights = selection.vote(
                cohort.labels[trials[first]], found[:, first], found[:, ~first], spec.voters, self._study.choose_by
            )
            transductive = any(each.transductive for _, each in others)
            self._recorder.add_prediction(spec, Origin(seed), trials[~first], Prediction(shares, {}, transductive))
            rows = [{"source": others[voter][0].name, "weight": weight} for voter, weight in weights.items()]
            self._recorder.add_rows(
                "voters", rows, **spec.columns, subject=subject, session="".join(session), seed=seed
            )
