"""What a study does with each pipeline once it is fitted: predict, vote, analyse, and hand it all to the recorder."""

import itertools

import numpy as np

from jaxalign.config.alignment import UNALIGNED, InputAlignment
from jaxalign.config.pipeline import PipelineSpec, with_their_stages
from jaxalign.config.study import Study
from jaxalign.pipeline import choosing
from jaxalign.pipeline.assembly import Assembly
from jaxalign.pipeline.fitting import Fitted, fit_all
from jaxalign.pipeline.predicting import predict
from jaxalign.pipeline.runner import TrainedFold
from jaxalign.storage.store import Prediction
from jaxalign.study import analyses, patterns
from jaxalign.study.recorder import Origin, ResultsRecorder

Singles = list[tuple[TrainedFold, Prediction]]


class Schedule:
    """Scores the pipelines of one study. It alone writes to the recorder; all that it calls only returns values."""

    def __init__(self, study: Study, assembly: Assembly) -> None:
        self._study = study
        self._assembly = assembly
        self._cohort = assembly.source.cohort
        self._recorder = ResultsRecorder(self._cohort, study.protocol.method, assembly.pipelines)
        # Equal pipelines may differ in the label of their alignment, so each is looked up under its own.
        self._scored = {pipeline: pipeline for pipeline in assembly.pipelines if not pipeline.voters}
        self._stages = dict.fromkeys(stage for pipeline in self._scored for stage in pipeline.stages)
        self._by_name = with_their_stages(assembly.pipelines)
        self._keys: dict[PipelineSpec, set[str]] = {}
        self._dispersions: dict[tuple[InputAlignment, bool], str] = {}

    def run(self) -> ResultsRecorder:
        work = fit_all(list(self._stages | self._scored), self._assembly)
        if self._assembly.workplace.dry_run:
            list(work)
            return self._recorder
        row = analyses.dispersion(self._assembly.source.unaligned(), self._cohort, self._cohort.kept)
        self._recorder.add_rows("dispersion", [row], alignment=UNALIGNED.name)
        scored = []
        for fitted in work:
            if fitted.pipeline in self._stages:
                self._add_stage(fitted)
            if fitted.pipeline in self._scored:
                scored.append(fitted._replace(pipeline=self._scored[fitted.pipeline]))
                self._score(scored[-1])
        if "imbalance" in self._study.analyses:
            self._add_imbalance(scored)
        if self._cohort.predicts_numbers:
            self._add_training_mean()
        self._recorder.pool_parts()
        if self._study.combination is not None:
            self._recorder.add_combined(self._study.combination, self._study.pipelines_count_alike)
        return self._recorder

    def _add_dispersion(self, fitted: Fitted, calibrated: bool) -> None:
        """Of the signals as the first fold has them, once for each way to align them."""
        pipeline = fitted.pipeline
        input = pipeline.candidate(fitted.folds[0].point).input
        if not pipeline.alignment.aligns_input or (input, calibrated) in self._dispersions:
            return
        name = input.method.name + (pipeline.alignment.suffix if calibrated else "")
        if name in self._dispersions.values():
            name = f"{name} in {pipeline.name}"
        self._dispersions[input, calibrated] = name
        data = self._assembly.data(input, calibrated).for_fold(self._assembly.folds[0])
        row = analyses.dispersion(data, self._cohort, self._assembly.needed(input, calibrated))
        self._recorder.add_rows("dispersion", [row], alignment=name)

    def _add_stage(self, fitted: Fitted) -> None:
        """Its learning curves and its choices."""
        stage = fitted.pipeline
        columns = self._by_name[stage.name].columns
        for name, rows in fitted.tables.items():
            self._recorder.add_rows(name, rows, **columns)
        # A network that failed stands for its fine-tuned ones, and has no new curve.
        earlier = self._keys.get(stage.base, ()) if stage.finetune.is_used else ()
        self._keys[stage] = {one.key for one in fitted.folds}
        for one in fitted.folds:
            if one.key not in earlier:
                self._recorder.add_curve(one.runner.curve(one.key), **columns, fold=one.job.name, seed=one.job.seed)
        if stage != stage.stages[0]:
            return
        self._add_dispersion(fitted, calibrated=False)
        if "filters" in self._study.analyses:
            self._recorder.add_rows("filters", patterns.filters(self._assembly, stage, fitted.folds), **columns)

    def _score(self, fitted: Fitted) -> None:
        pipeline, trained, _ = fitted
        if pipeline.alignment.is_calibrated:
            self._add_dispersion(fitted, calibrated=True)
        singles = list(zip(trained, predict(self._assembly, pipeline, trained), strict=True))
        if "latent" in self._study.analyses and analyses.has_latent(self._assembly, pipeline):
            rows = analyses.latent(self._assembly, pipeline, trained[0])
            self._recorder.add_rows("latent", rows, **pipeline.columns)
        has_sources = self._study.protocol.traits.has_individual_models
        for one, prediction in singles:
            source = one.fold.name if has_sources else ""
            origin = Origin(one.job.seed, one.fold.name, source, one.runner.weights_path(one.key))
            trained_on = self._cohort.subjects_of(one.fold.train)
            self._recorder.add_prediction(pipeline, origin, one.fold.test, prediction, trained_on)
        for seed in self._assembly.seeds(pipeline):
            of_this_seed = [(one, prediction) for one, prediction in singles if one.job.seed == seed]
            for ensemble in self._ensembles_of(pipeline):
                self._vote(ensemble, seed, of_this_seed)

    def _add_training_mean(self) -> None:
        has_sources = self._study.protocol.traits.has_individual_models
        for fold in self._assembly.folds:
            origin = Origin(0, fold.name, fold.name if has_sources else "")
            self._recorder.add_training_mean(origin, fold)

    def _ensembles_of(self, pipeline: PipelineSpec) -> list[PipelineSpec]:
        """They follow it in the list, until the next pipeline that is no ensemble."""
        later = self._assembly.pipelines[self._assembly.pipelines.index(pipeline) + 1 :]
        return list(itertools.takewhile(lambda one: one.voters, later))

    def _vote(self, ensemble: PipelineSpec, seed: int, singles: Singles) -> None:
        """For each calibration of each target, the vote of the individual models that do best on it."""
        cohort = self._cohort
        for (subject, *session), trials in cohort.calibration_units(cohort.kept).items():
            others = [(one.fold, prediction) for one, prediction in singles if one.fold.name != subject]
            found = np.array([each.probabilities[np.searchsorted(fold.test, trials)] for fold, each in others])
            first = cohort.calibrates[trials]
            labels = cohort.labels[trials[first]]
            metric = ensemble.search.choose_by
            shares, weights = choosing.vote(labels, found[:, first], found[:, ~first], ensemble.voters, metric)
            transductive = any(each.transductive for _, each in others)
            self._recorder.add_prediction(ensemble, Origin(seed), trials[~first], Prediction(shares, {}, transductive))
            rows = [{"source": others[voter][0].name, "weight": weight} for voter, weight in weights.items()]
            whose = {"subject": subject, "session": "".join(session), "seed": seed}
            self._recorder.add_rows("voters", rows, **ensemble.columns, **whose)

    def _add_imbalance(self, scored: list[Fitted]) -> None:
        """It aligns its contexts itself, so it comes last, when the signals can stay unaligned."""
        for pipeline, trained, _ in scored:
            if analyses.has_imbalance(self._assembly, pipeline):
                rows = analyses.imbalance(self._assembly, pipeline, trained, self._study.context)
                self._recorder.add_rows("imbalance", rows, **pipeline.columns)
