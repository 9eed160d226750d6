"""Getting one model's jobs fitted: those that the store lacks, on this process's share, or only timed."""

import dataclasses
import functools
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxalign.config.adaptation import FineTuning
from jaxalign.config.alignment import CALIBRATED_AS_STORED, Alignment
from jaxalign.config.arguments import Arguments
from jaxalign.config.execution import Execution
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.pipeline import responses
from jaxalign.pipeline.aligned_data import Aligned
from jaxalign.pipeline.cohort import Fold
from jaxalign.pipeline.fingerprint import fingerprint
from jaxalign.pipeline.fitted import FittedPipeline
from jaxalign.pipeline.job_names import digest_of_overrides
from jaxalign.pipeline.model import FoldJob, Model
from jaxalign.pipeline.source import AlignedDataSource
from jaxalign.results.files import file_name
from jaxalign.runtime import distributed
from jaxalign.runtime.progress import Progress
from jaxalign.runtime.seeds import generator
from jaxalign.runtime.threads import keep_each
from jaxalign.storage.origins import Origin
from jaxalign.storage.store import Calibrated, JobStore, Prediction
from jaxalign.training.jobs import Job, Result

OFFLINE = "offline"
"""The use of a fitted model that predicts its fold's test trials, aligned as its training trials were."""


class Workplace(NamedTuple):
    """Where and how jobs are fitted.

    Attributes:
        defaults: The settings that all jobs in the store have, unless their names say otherwise.
        dry_run: Time the jobs, and fit none.
    """

    store: JobStore
    execution: Execution
    progress: Progress
    defaults: Mapping[str, Any]
    dry_run: bool = False


class TrainedFold(NamedTuple):
    """A finished job. Its weights stay in the store until they are asked for.

    Attributes:
        key: Its place in the store.
        point: What a search chose for it.
    """

    runner: "ModelRunner"
    key: str
    fold: Fold
    job: Job
    point: Arguments = Arguments()

    def result(self) -> Result:
        return self.runner.result(self.key)

    def fitted(self, adabn: bool = False) -> FittedPipeline | None:
        """None if its training failed."""
        return self.runner.fitted(self.result(), self.fold, adabn)


class ModelRunner:
    """Fits one model under one alignment, keeps the results in the store, and gives them back as pipelines.

    A stored result is used only if it has the job's name and the job's `Origin`.

    Attributes:
        code: The fingerprint of the source of the user's code that shapes the weights, or nothing. It is part of the
            jobs' names.
        plan: In a dry run, a row for each stage that would be trained.
    """

    def __init__(self, model: Model, code: str, source: AlignedDataSource, workplace: Workplace) -> None:
        self.model = model
        self.code = code
        self.source = source
        self.cohort = model.setup.cohort
        self.plan: list[dict[str, Any]] = []
        self._trains = model.setup.pipeline
        self._workplace = workplace
        self._store = workplace.store
        self._in_memory: dict[str, Result] = {}

    def job_namer(self, pipeline: PipelineSpec) -> Callable[..., str]:
        """For a stage of fitting, a function from a fold and the words that tell its jobs apart to a job's name."""
        overrides = digest_of_overrides(pipeline, self._workplace.defaults, self.model.ignored_settings)
        stage = pipeline.model.name, pipeline.alignment.stored_name, pipeline.variant
        return lambda fold, *words: file_name(*stage, *words, self.code, fold.identity, overrides)

    def new_job(self, data: Aligned, fold: Fold, seed: int, **hyperparameters: Any) -> FoldJob:
        """It is named after the fold, so pipelines differ in neither split nor first weights."""
        random = generator(seed, "validation", *fold.names_of_its_split)
        train, validation = self.cohort.split(fold.train, self._trains.preparation.validation, random)
        scale = data.for_fold(fold).scale(train, validation) if self.model.takes_scale else 1.0
        unlabelled = fold.test if self._trains.alignment.mcc else ()
        job = Job(fold.name, train, validation, seed, scale, unlabelled=unlabelled, **hyperparameters)
        return FoldJob(job, fold)

    def weights_path(self, key: str) -> str:
        return f"weights/{key}"

    def _origin(self, data: Aligned, fold_job: FoldJob, finetune: FineTuning, predicts: bool) -> Origin:
        """`predicts` says that the job's result holds predictions for its test trials, as they are aligned here."""
        job, fold = fold_job
        cohort = self.cohort
        model = self.model.origin(finetune)
        listed = [np.asarray(trials, int) for trials in (job.train, job.validation, job.unlabelled)]
        parts: list[Any] = [model.digest, self.source.fingerprint, listed, fold.train, list(cohort.mirror or ())]
        parts += [job.name, job.seed, job.learning_rate, job.weight_decay]
        parts.append([np.asarray(leaf) for leaf in jax.tree.leaves(job.start)])
        parts.append(cohort.without_artefacts(fold.train))
        if finetune.is_used:
            parts.append(cohort.calibration(np.union1d(fold.train, fold.test)))
        if not self.model.storable:
            parts.append(fold.test)
        if self.source.takes_from_start(self._trains.input):
            parts.append(str(self._trains.input.start))
        found = list(model.responses)
        if self._trains.alignment.method.is_own:
            trials = np.unique(np.concatenate([*listed, fold.test] if predicts else listed))
            found.append(responses.of_aligned(data.for_fold(fold), trials))
        return Origin(fingerprint(parts), found)

    def _keys(
        self, pipeline: PipelineSpec, data: Aligned, jobs: Mapping[str, FoldJob], predicts: bool
    ) -> dict[str, str]:
        """By the name of each job, its key in the store."""
        calibrated = None
        if pipeline.finetune.is_used:
            alignment = dataclasses.replace(pipeline.alignment, suffix=CALIBRATED_AS_STORED)
            name = dataclasses.replace(pipeline, alignment=alignment).name
            calibrated = Calibrated(name, self.cohort.calibration_trials)
        origins = {
            name: functools.partial(self._origin, data, job, pipeline.finetune, predicts) for name, job in jobs.items()
        }
        return self._store.keys_for(origins, calibrated, record=not self._workplace.dry_run)

    def _estimate(self, title: str, data: Aligned, jobs: Mapping[str, FoldJob], finetune: FineTuning) -> Result:
        row, stand_in = self.model.estimate_time(data, jobs, finetune)
        self.plan.append({"stage": title, "jobs": len(jobs), "epochs": self.model.epochs(finetune), **row})
        return stand_in

    def _keep_each(self, results: Generator[Any, None, None], keep: Callable[[str, Any], None]) -> None:
        def keep_and_count(finished: tuple[str, Any]) -> None:
            keep(*finished)
            self._workplace.progress.reached(finished[0], None)

        keep_each(results, keep_and_count)

    def _time(self, title: str, data: Aligned, jobs: Mapping[str, FoldJob], finetune: FineTuning) -> None:
        lacking = {key: job for key, job in jobs.items() if not (self._store.has(key) or key in self._in_memory)}
        if not lacking:
            return
        mine = {key: job for key, job in distributed.share(dict(jobs)).items() if key in lacking}
        stand_in = self._estimate(title, data, mine or lacking, finetune)
        stand_in = dataclasses.replace(stand_in, failed=not stand_in.variables)
        self._in_memory |= dict.fromkeys(lacking, stand_in)

    def _train(self, title: str, data: Aligned, jobs: Mapping[str, FoldJob], finetune: FineTuning) -> None:
        mine = distributed.share(dict(jobs))
        if not finetune.is_used:
            self._store.borrow(mine)
        missing = {key: job for key, job in mine.items() if not self._store.has(key)}
        if missing:
            with self._workplace.progress.stage(title, missing, self.model.epochs(finetune)):
                self._keep_each(self.model.fit(data, missing, self._store, finetune), self._store.finish)
        distributed.meet()

    def fit(
        self, pipeline: PipelineSpec, title: str, data: Aligned, jobs: Mapping[str, FoldJob], uses: Sequence[str] = ()
    ) -> dict[str, TrainedFold]:
        """Fit the jobs that the store lacks, and give all of them by their names.

        Args:
            pipeline: The stage that they belong to.
            title: What the progress calls them.
            data: Their trials.
            jobs: By their names.
            uses: Names the predictions that they will be asked for.
        """
        keys = self._keys(pipeline, data, jobs, predicts=False)
        by_key = {keys[name]: job for name, job in jobs.items()}
        work = self._time if self._workplace.dry_run else self._train
        work(title, data, by_key, pipeline.finetune)
        return self._as_trained(keys, jobs)

    def _as_trained(self, keys: Mapping[str, str], jobs: Mapping[str, FoldJob]) -> dict[str, TrainedFold]:
        """Their starting weights are let go."""
        return {
            name: TrainedFold(self, keys[name], fold, dataclasses.replace(job, start=None))
            for name, (job, fold) in jobs.items()
        }

    def result(self, key: str) -> Result:
        return self._in_memory.get(key) or self._store.result(key)

    def curve(self, key: str) -> np.ndarray:
        return self.result(key).curve

    def fitted(self, result: Result, fold: Fold, adabn: bool) -> FittedPipeline | None:
        if result.failed:
            return None
        return FittedPipeline(
            alignment=self.source.adapter(self._trains.input),
            learnt=self.source.learnt(self._trains.input, fold),
            aligned_shape=self.model.setup.shape,
            predictor=self.model.predictor,
            variables=self.model.variables(result),
            scale=result.scale,
            adabn=adabn,
            skips_artefacts=self._trains.grouping.skip_artefacts,
        )

    def predict_test(
        self, data: Aligned, result: Result, fold: Fold, alignment: Alignment, draw: int | None = None
    ) -> Prediction:
        """For all the fold's test trials at once. The probabilities are NaN if the training failed."""
        cohort = self.cohort
        pipeline = self.fitted(result, fold, alignment.adabn)
        if pipeline is None:
            return Prediction(np.full((len(fold.test), len(cohort.classes)), np.nan, np.float32), {})
        sessions = list(cohort.sessions(fold.test).values())
        contexts = None
        if alignment.is_calibrated and (alignment.by_group or self.model.always_adapts):
            sessions = list(cohort.calibration_units(fold.test).values())
            contexts = [cohort.calibration(trials) for trials in sessions]
        x = data.for_fold(fold).x
        probabilities = pipeline.predict_aligned(x, sessions, contexts, draw)
        # Under any alignment but none, the pipeline's own access already names the trials that the model adapts to.
        adapted = self.model.always_adapts and alignment.does_nothing
        if self.model.method.is_own and self.model.storable and draw is None:
            adapted |= pipeline.depends_on_company(x, sessions[0], (contexts or sessions)[0])
        return Prediction(probabilities, {}, adapted or getattr(pipeline.variables, "transductive", False))

    def remembered(self, trained: TrainedFold, use: str, predict: Callable[[], Prediction]) -> Prediction:
        """What `predict` gives. Stored weights can always predict again, so nothing is remembered here."""
        return predict()
