"""Getting one model's jobs fitted: those that the study folder lacks, on this process's share, or only timed."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxalign.config.methods import AlignmentSpec
from jaxalign.pipeline import responses
from jaxalign.pipeline.aligned_data import Aligned, AlignedDataSource
from jaxalign.pipeline.cohort import Fold, generator
from jaxalign.pipeline.fingerprint import fingerprint
from jaxalign.pipeline.fitted import FittedPipeline
from jaxalign.pipeline.model import FoldJob, Model
from jaxalign.results.files import file_name
from jaxalign.runtime import distributed
from jaxalign.runtime.progress import Progress
from jaxalign.storage.origins import Origin
from jaxalign.storage.store import Calibrated, Prediction, Store
from jaxalign.training.jobs import Job, Result
from jaxalign.training.trainer import Checkpointer

OFFLINE = "offline"
"""The use of a fitted model that predicts its fold's test trials, aligned as its training trials were."""

_STREAMED_TRIALS = 4


class TrainedFold(NamedTuple):
    """A finished job, by the name that `ModelRunner.key` gave it."""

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

    A stored result is used only if it has the job's name and the job's `Origin`.

    Attributes:
        code: The fingerprint of the source of the user's code that shapes the weights, or nothing. It is part of the
            jobs' names.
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
        self._stored_as: dict[str, str] = {}

    def key(self, fold: Fold, *parts: object, alignment: AlignmentSpec | None = None) -> str:
        name = (alignment or self.alignment).usual_name
        return file_name(self.model.setup.plugin.name, name, *parts, self.code, fold.identity)

    def weights_path(self, trained: TrainedFold) -> str:
        return f"weights/{self._stored_as[trained.key]}"

    def _origin(self, data: Aligned, fold_job: FoldJob, finetune: str, predicts: bool) -> Origin:
        """`predicts` says that the job's result holds predictions for its test trials, as they are aligned here."""
        job, fold = fold_job
        cohort = self.cohort
        model = self.model.origin(finetune)
        listed = [np.asarray(trials, int) for trials in (job.train, job.validation, job.unlabelled)]
        parts: list[Any] = [model.digest, self.source.fingerprint, listed, fold.train, list(cohort.mirror or ())]
        parts += [job.name, job.seed, job.learning_rate, job.weight_decay]
        parts.append([np.asarray(leaf) for leaf in jax.tree.leaves(job.start)])
        parts.append(cohort.without_artefacts(fold.train))
        if finetune != "none":
            parts.append(cohort.calibration(np.union1d(fold.train, fold.test)))
        if not self.model.storable:
            parts.append(fold.test)
        found = list(model.responses)
        if self.alignment.reference.is_own:
            trials = np.unique(np.concatenate([*listed, fold.test] if predicts else listed))
            found.append(responses.of_aligned(data.for_fold(fold), trials))
        return Origin(fingerprint(parts), found)

    def _find_keys(self, origins: Mapping[str, Origin], calibrated: str | None) -> dict[str, str]:
        """By the name of each job, its key in the study folder."""
        calibration = None if calibrated is None else Calibrated(calibrated, self.study.calibration_trials)
        keys = self._store.keys_for(origins, calibration, record=self.plan is None)
        self._stored_as |= keys
        return keys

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
        self,
        stage: str,
        data: Aligned,
        jobs: Mapping[str, FoldJob],
        uses: Sequence[str],
        finetune: str = "none",
        calibrated: str | None = None,
    ) -> list[TrainedFold]:
        """Fit the jobs, which are given by their names.

        Args:
            stage: What the progress calls them.
            data: Their trials.
            jobs: Those that the folder has already are not fitted again.
            uses: Names the predictions that they will be asked for.
            finetune: How they learn from calibration trials.
            calibrated: The name of their pipeline, if they do.
        """
        origins = {name: self._origin(data, job, finetune, predicts=False) for name, job in jobs.items()}
        keys = self._find_keys(origins, calibrated)
        mine = distributed.share(keys)
        if finetune == "none" and self.plan is None:
            self._store.borrow(mine, origins)
        missing = {key: jobs[name] for name, key in mine.items() if not self._store.has(key)}
        if self.plan is None:
            self._train(stage, data, missing, finetune, self._store)
        else:
            lacking = [name for name, key in keys.items() if not self._store.has(key)]
            if lacking:
                timed = missing or {keys[name]: jobs[name] for name in lacking}
                stand_in = self._estimate(stage, data, timed, finetune)
                self._in_memory |= dict.fromkeys(lacking, dataclasses.replace(stand_in, failed=not stand_in.variables))
        return [TrainedFold(name, fold, job) for name, (job, fold) in jobs.items()]

    def result(self, key: str) -> Result:
        return self._in_memory.get(key) or self._store.result(self._stored_as[key])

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
            skips_artefacts=self.study.skip_artefacts,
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

    def _origin(self, data: Aligned, fold_job: FoldJob, finetune: str, predicts: bool) -> Origin:
        """Its stored predictions may also come from the running update of the user's alignment."""
        origin = super()._origin(data, fold_job, finetune, predicts)
        reference = self.alignment.reference
        alignment = self.source.alignments[reference]
        if reference.is_own and alignment.has_running_update:
            trials, _ = responses.labelled_noise(self.source.shape[1:], 1, _STREAMED_TRIALS)
            learnt = self.source.learnt(reference, fold_job.fold)
            origin.responses.append(responses.of_running_update(alignment, learnt, trials.astype(np.float32)))
        return origin

    def _place(self, trained: TrainedFold, use: str) -> tuple[str, str]:
        """The key and the use under which the folder keeps a prediction. All but offline ones need the calibration."""
        calibration = self.cohort.calibration(trained.fold.test)
        if use != OFFLINE and len(calibration):
            use = fingerprint(use, calibration)
        return self._stored_as[trained.key], use

    def fit(
        self,
        stage: str,
        data: Aligned,
        jobs: Mapping[str, FoldJob],
        uses: Sequence[str],
        finetune: str = "none",
        calibrated: str | None = None,
    ) -> list[TrainedFold]:
        predicts = OFFLINE in uses
        self._find_keys({name: self._origin(data, job, finetune, predicts) for name, job in jobs.items()}, calibrated)
        trained = {key: TrainedFold(key, fold, job) for key, (job, fold) in jobs.items()}
        # Later predictions need the fitted model itself, which no process can hand to another.
        needed_later = list(uses) != [OFFLINE]
        mine = dict(jobs) if needed_later else distributed.share(dict(jobs))
        missing = {
            key: job
            for key, job in mine.items()
            if not uses or not all(self._store.has_prediction(*self._place(trained[key], use)) for use in uses)
        }

        def finish(key: str, result: Result) -> None:
            self._in_memory[key] = result
            if OFFLINE in uses and (distributed.is_first() or not needed_later):
                prediction = self.predict_test(data, trained[key], self.alignment)
                self._store.save_prediction(*self._place(trained[key], OFFLINE), prediction)
            if not needed_later:
                del self._in_memory[key]
            self._progress.reached(key, None)

        if self.plan is None:
            self._train(stage, data, missing, finetune, _OnFinish(finish))
        elif missing:
            self._in_memory |= dict.fromkeys(missing, self._estimate(stage, data, missing, finetune))
        return list(trained.values())

    def remembered(self, trained: TrainedFold, use: str, predict: Callable[[], Prediction]) -> Prediction:
        place = self._place(trained, use)
        if self._store.has_prediction(*place):
            return self._store.prediction(*place)
        prediction = predict()
        if self.plan is None and distributed.is_first():
            self._store.save_prediction(*place, prediction)
        return prediction
