"""Getting one model's jobs fitted: those that the study folder lacks, on this process's share, or only timed."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxalign.config.methods import AlignmentSpec
from jaxalign.pipeline.aligned_data import Aligned, AlignedDataSource
from jaxalign.pipeline.cohort import Fold, generator
from jaxalign.pipeline.fitted import FittedPipeline
from jaxalign.pipeline.model import FoldJob, Model
from jaxalign.results.files import file_name
from jaxalign.runtime import distributed
from jaxalign.runtime.progress import Progress
from jaxalign.storage.store import Prediction, Store
from jaxalign.training.jobs import Job, Result
from jaxalign.training.trainer import Checkpointer

OFFLINE = "offline"
"""The use of a fitted model that predicts its fold's test trials, aligned as its training trials were."""


class TrainedFold(NamedTuple):
    """A finished job, by its key in the study folder."""

    key: str
    fold: Fold
    job: Job


def new_job(
    model: Model, data: Aligned, fold: Fold, seed: int, purpose: Sequence[str] | None = None, **chosen: Any
) -> FoldJob:
    """The job of one fold and seed. It is named after the fold, so pipelines differ in neither split nor first weights.

    `purpose` replaces the fold's name in the seed of the validation split. `chosen` are hyperparameters of `Job`.
    """
    setup = model.setup
    random = generator(seed, "validation", *((fold.name,) if purpose is None else purpose))
    train, validation = setup.cohort.split(fold.train, setup.study.validation, random)
    scale = data.for_fold(fold).scale(train, validation) if model.takes_scale else 1.0
    unlabelled = fold.test if setup.alignment.mcc else ()
    return FoldJob(Job(fold.name, train, validation, seed, scale, unlabelled=unlabelled, **chosen), fold)


class ModelRunner:
    """Fits one model under one alignment, keeps the results in the study folder, and gives them back as pipelines.

    Attributes:
        code: The fingerprint of the user's code that shapes the weights, or nothing. It is part of their keys, so
            edited code never finds the weights of its earlier form.
        plan: In a dry run, a row for each stage that would be trained. Otherwise None.
    """

    def __init__(
        self, model: Model, code: str, source: AlignedDataSource, store: Store, progress: Progress, dry_run: bool
    ) -> None:
        self.model, self.code, self.source = model, code, source
        self.cohort, self.study, self.alignment = model.setup.cohort, model.setup.study, model.setup.alignment
        self.plan: list[dict[str, Any]] | None = [] if dry_run else None
        self._store, self._progress = store, progress
        self._in_memory: dict[str, Result] = {}

    def key(self, fold: Fold, *parts: object, alignment: AlignmentSpec | None = None) -> str:
        name = (alignment or self.alignment).usual_name
        return file_name(self.model.setup.plugin.name, name, *parts, self.code, fold.identity)

    def weights_path(self, trained: TrainedFold) -> str:
        return f"weights/{trained.key}"

    def _title(self, stage: str) -> str:
        return f"{self.model.setup.plugin} {self.alignment} {stage}".strip()

    def _estimate(self, stage: str, data: Aligned, jobs: Mapping[str, FoldJob], finetune: str) -> Result:
        assert self.plan is not None
        row, stand_in = self.model.estimate_time(data, jobs, finetune)
        self.plan.append({"stage": self._title(stage), "jobs": len(jobs), "epochs": self.model.epochs(finetune), **row})
        return stand_in

    def _train(
        self, stage: str, data: Aligned, jobs: Mapping[str, FoldJob], finetune: str, checkpointer: Checkpointer
    ) -> None:
        if jobs:
            with self._progress.stage(self._title(stage), jobs, self.model.epochs(finetune)):
                self.model.fit(data, jobs, checkpointer, finetune)
        distributed.meet()

    def fit(
        self, stage: str, data: Aligned, jobs: Mapping[str, FoldJob], uses: Sequence[str], finetune: str = "none"
    ) -> list[TrainedFold]:
        """Fit the jobs, under their keys. `uses` names the predictions that they will be asked for."""
        mine = distributed.share(dict(jobs))
        if finetune == "none" and self.plan is None:
            for key in mine:
                self._store.borrow(key)
        missing = {key: job for key, job in mine.items() if not self._store.has(key)}
        if self.plan is None:
            self._train(stage, data, missing, finetune, self._store)
        else:
            stand_in = self._estimate(stage, data, missing, finetune) if missing else self.result(next(iter(jobs)))
            self._in_memory |= dict.fromkeys(jobs, dataclasses.replace(stand_in, failed=not stand_in.variables))
        return [TrainedFold(key, fold, job) for key, (job, fold) in jobs.items()]

    def result(self, key: str) -> Result:
        return self._in_memory.get(key) or self._store.result(key)

    def curve(self, key: str) -> np.ndarray:
        return self.result(key).curve

    def pipeline(self, trained: TrainedFold, adabn: bool = False) -> FittedPipeline | None:
        """None if its training failed."""
        result, reference = self.result(trained.key), self.alignment.reference
        if result.failed:
            return None
        return FittedPipeline(
            alignment=self.source.alignments[reference],
            learnt=self.source.learnt(reference, trained.fold),
            aligned_shape=self.model.setup.shape,
            predictor=self.model.predictor,
            variables=self.model.variables(result),
            scale=result.scale,
            adabn=adabn,
        )

    def predict_test(
        self, data: Aligned, trained: TrainedFold, alignment: AlignmentSpec, draw: int | None = None
    ) -> Prediction:
        """For all the fold's test trials at once. The probabilities are NaN if the training failed."""
        cohort, test = self.cohort, trained.fold.test
        pipeline = self.pipeline(trained, alignment.adabn)
        if pipeline is None:
            return Prediction(np.full((len(test), len(cohort.classes)), np.nan, np.float32), {})
        sessions, contexts = list(cohort.sessions(test).values()), None
        if alignment.timing == "online" and (alignment.by_group or self.model.always_adapts):
            sessions = list(cohort.calibration_units(test).values())
            contexts = [cohort.calibration(trials) for trials in sessions]
        x = data.for_fold(trained.fold).x
        probabilities = pipeline.predict_aligned(x, sessions, contexts, draw)
        # Under any alignment but none, the pipeline's own access already names the trials that the model adapts to.
        adapted = self.model.always_adapts and alignment == AlignmentSpec()
        if self.model.setup.plugin.is_own and self.model.storable and draw is None:
            adapted |= pipeline.depends_on_company(x, sessions[0], (contexts or sessions)[0])
        return Prediction(probabilities, {}, adapted or getattr(pipeline.variables, "transductive", False))

    def remembered(self, trained: TrainedFold, use: str, predict: Callable[[], Prediction]) -> Prediction:
        """What `predict` gives. Stored weights can always predict again, so nothing is remembered here."""
        return predict()

    def offline_probabilities(self, data: Aligned, trained: TrainedFold) -> np.ndarray:
        return self.remembered(trained, OFFLINE, lambda: self.predict_test(data, trained, self.alignment)).probabilities


class _OnFinish(Checkpointer):
    """Passes each result on to a function."""

    def __init__(self, finish: Callable[[str, Result], None]) -> None:
        super().__init__()
        self._finish = finish

    def finish(self, key: str, result: Result) -> None:
        self._finish(key, result)


class UnstorableModelRunner(ModelRunner):
    """The runner of a model that cannot be stored. The study folder keeps its predictions in place of weights.

    A job is fitted only if one of the predictions that it will be asked for is missing.
    """

    def weights_path(self, trained: TrainedFold) -> str:
        return ""

    def curve(self, key: str) -> np.ndarray:
        return np.zeros((0, 0))

    def fit(
        self, stage: str, data: Aligned, jobs: Mapping[str, FoldJob], uses: Sequence[str], finetune: str = "none"
    ) -> list[TrainedFold]:
        trained = {key: TrainedFold(key, fold, job) for key, (job, fold) in jobs.items()}
        # Later predictions need the fitted model itself, which no process can hand to another.
        needed_later = list(uses) != [OFFLINE]
        mine = dict(jobs) if needed_later else distributed.share(dict(jobs))
        missing = {
            key: job
            for key, job in mine.items()
            if not uses or not all(self._store.has_prediction(key, use) for use in uses)
        }

        def finish(key: str, result: Result) -> None:
            self._in_memory[key] = result
            if OFFLINE in uses and (distributed.is_first() or not needed_later):
                self._store.save_prediction(key, OFFLINE, self.predict_test(data, trained[key], self.alignment))
            if not needed_later:
                del self._in_memory[key]
            self._progress.reached(key, None)

        if self.plan is None:
            self._train(stage, data, missing, finetune, _OnFinish(finish))
        elif missing:
            self._in_memory |= dict.fromkeys(missing, self._estimate(stage, data, missing, finetune))
        return list(trained.values())

    def remembered(self, trained: TrainedFold, use: str, predict: Callable[[], Prediction]) -> Prediction:
        if self._store.has_prediction(trained.key, use):
            return self._store.prediction(trained.key, use)
        prediction = predict()
        if self.plan is None and distributed.is_first():
            self._store.save_prediction(trained.key, use, prediction)
        return prediction
