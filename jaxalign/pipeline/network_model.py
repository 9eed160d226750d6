"""Flax networks as models. All their folds and seeds train through one compiled program."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import flax.linen as nn
import numpy as np

from jaxalign.config.adaptation import FineTuning
from jaxalign.config.method import Method
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.config.search import OF_A_JOB
from jaxalign.config.training import Training
from jaxalign.config.user_code import running_user_code
from jaxalign.errors import InputError
from jaxalign.models.aligned import Aligned as AlignedNetwork
from jaxalign.models.building import build_model
from jaxalign.models.from_nnx import FromNNX
from jaxalign.models.keywords import accepted
from jaxalign.pipeline.aligned_data import Aligned, AlignedData
from jaxalign.pipeline.fingerprint import fingerprint
from jaxalign.pipeline.model import FoldJob, Model, ModelSetup
from jaxalign.pipeline.reuse import Borrowed, first_alike
from jaxalign.pipeline.start_file import opened
from jaxalign.pipeline.start_weights import StartWeights
from jaxalign.runtime.kept import kept
from jaxalign.runtime.large_arrays import signals_empty
from jaxalign.runtime.threads import local_devices
from jaxalign.storage.origins import Origin
from jaxalign.training import behaviour
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.checks import check_regression
from jaxalign.training.freezing import layers_of
from jaxalign.training.inference import EVALUATION_BATCH, Predictor
from jaxalign.training.jobs import Job, Result
from jaxalign.training.preparing import TrainingTrials
from jaxalign.training.trainer import TRACED_SETTINGS, Checkpointer, Results, Trainer


class _OwnPrograms(NamedTuple):
    """Digests of what the user's code computes in one kind of training. Each is empty where the code is built in."""

    network: str
    training: str


def usual_values(method: Method, for_one_subject: bool) -> Mapping[str, float]:
    """The learning rate and the dropout that take the place of a built-in network's own, where it declares any."""
    if method.is_own or not for_one_subject:
        return {}
    return getattr(method.code(), "tuned_for_one_subject", {})


class NetworkModel(Model):
    """A network with the layers that its alignment and the settings put around it."""

    abilities = frozenset({"norm statistics", "gradients"})

    def __init__(self, setup: ModelSetup) -> None:
        super().__init__(setup)
        usual = usual_values(self.method, setup.for_one_subject)
        subjects = len(setup.cohort.subjects) if setup.pipeline.training.subject_loss else 0
        classes = setup.context.classes + subjects
        self.context = dataclasses.replace(setup.context, classes=classes, dropout=usual.get("dropout"))
        self._adapter = ModelAdapter(self._network(subjects))
        self.always_adapts = self._adapter.always_adapts
        self.ignored_settings = ("batch_size",) if self.always_adapts else ()
        self.default_rate = usual.get("learning_rate") or self._adapter.learning_rate
        self._freeze = setup.pipeline.starting.freeze or ()
        self._programs: dict[FineTuning, _OwnPrograms] = {}
        self._identity = object()
        adapter = self._adapter
        program = self._own_programs(FineTuning()).network
        self._predictor = Borrowed(lambda: first_alike(Predictor(adapter), adapter.network, setup.shape, program))

    def _training(self, finetune: FineTuning) -> Training:
        training = self.setup.pipeline.training
        if not finetune.is_used:
            return training
        batch_size = finetune.batch_size or training.batch_size
        return dataclasses.replace(training, epochs=finetune.epochs, patience=finetune.patience, batch_size=batch_size)

    def _new_trainer(self, finetune: FineTuning) -> Trainer:
        return Trainer(
            self._adapter,
            self._training(finetune),
            self.setup.execution,
            probe=finetune.last_layer_only,
            align=self.setup.align_in_epoch,
            default_rate=self.default_rate,
            freeze=self._freeze,
        )

    def _trainer(self, finetune: FineTuning) -> Trainer:
        """It is made for each use, and its compiled programs belong to the process's cache."""
        setup = self.setup
        trainer = self._new_trainer(finetune)
        if setup.align_in_epoch and setup.pipeline.alignment.method.is_own:
            # The user's `apply` can only be traced with a fold's transforms, so no later study may trust these.
            return kept((self._identity, finetune), lambda: trainer)
        shaping = setup.shape, len(setup.cohort.labels), self._own_programs(finetune), *_what_shapes(trainer)
        trainer.use_programs_of(first_alike(trainer, *shaping))
        return trainer

    def _own_programs(self, finetune: FineTuning) -> _OwnPrograms:
        if finetune not in self._programs:
            self._programs[finetune] = self._traced(self._new_trainer(finetune))
        return self._programs[finetune]

    def _traced(self, trainer: Trainer) -> _OwnPrograms:
        fold_trainer = trainer.fold_trainer
        if not (trainer.adapter.is_own or fold_trainer.has_own_training):
            return _OwnPrograms("", "")
        shape = self.setup.shape
        variables, logits = trainer.check((1, *shape), len(self.setup.cohort.classes))
        with running_user_code(f"training the network {trainer.adapter.name}"):
            return _OwnPrograms(
                behaviour.of_network(fold_trainer, variables, shape) if trainer.adapter.is_own else "",
                behaviour.of_training(fold_trainer, variables, shape, logits) if fold_trainer.has_own_training else "",
            )

    def origin(self, finetune: FineTuning) -> Origin:
        start = self.setup.pipeline.starting.start
        of_the_start = [start.digest, self._freeze] if start else []
        return Origin(fingerprint(*self._own_programs(finetune), self.learning_rate, *of_the_start), [])

    @functools.cached_property
    def _shapes(self) -> Any:
        """Of its variables."""
        return self._trainer(FineTuning()).check((1, *self.setup.shape), len(self.setup.cohort.classes))[0]

    @functools.cached_property
    def _start_weights(self) -> StartWeights | None:
        start = self.setup.pipeline.starting.start
        if start is None:
            return None
        cohort = self.setup.cohort
        classes = [] if cohort.predicts_numbers else [str(name) for name in cohort.classes.tolist()]
        accepted = self.setup.execution.accept or ()
        return StartWeights(opened(start), self.method, self._adapter, self._shapes, classes, accepted)

    @property
    def _frozen_layers(self) -> list[str]:
        return layers_of(self._adapter.frozen_keys(self._shapes["params"], self._freeze))

    def _check_start(self) -> None:
        weights = self._start_weights
        if weights is not None and set(weights.new_layers) & set(self._frozen_layers):
            raise InputError(
                f"the layer {weights.new_layers[0]} is new, since {weights.why_new}, so it must train; leave it out of "
                "freeze."
            )

    def describe_start(self, seeds: range) -> dict[str, Any]:
        weights = self._start_weights
        if weights is None:
            return {}
        return {
            "members": [weights.member_for(seed).number + 1 for seed in seeds],
            "kept": weights.kept_layers,
            "new": weights.new_layers,
            "why_new": weights.why_new,
            "frozen": self._frozen_layers,
        }

    def _trainer_for_jobs(self, finetune: FineTuning) -> Trainer:
        trainer = self._trainer(finetune)
        if self._start_weights is not None:
            trainer.first_variables = self._start_weights
        return trainer

    @property
    def predictor(self) -> Predictor:
        return self._predictor()

    @staticmethod
    def accepts(value: Any) -> bool:
        return isinstance(value, nn.Module)

    def _network(self, subjects: int) -> nn.Module:
        alignment = self.setup.pipeline.alignment
        crop = self.setup.pipeline.preparation.crop
        input_norm = self.setup.pipeline.preparation.input_norm
        network = build_model(self.method, self.context)
        if isinstance(network, AlignedNetwork):
            raise InputError("a study declares what each pipeline sees, so pass the bare network, and set align.")
        numbers = self.setup.cohort.predicts_numbers
        if alignment.latent or alignment.cholesky or subjects or crop or numbers or input_norm not in (None, "none"):
            return AlignedNetwork(network, alignment.latent, alignment.cholesky, input_norm, subjects, crop, numbers)
        return network

    @property
    def notes(self) -> list[str]:
        inner = self._adapter.inner
        precision = self.setup.pipeline.training.precision
        notes = []
        if isinstance(inner, FromNNX) and not inner.fresh_weights and self._start_weights is None:
            notes.append(
                f"Every fold and seed of {self.method} starts from the weights of the NNX instance. For fresh "
                f"ones, pass a function such as lambda rngs: {inner.title}(..., rngs=rngs)."
            )
        if self._start_weights is not None:
            notes.append(self._start_weights.note(self.method))
        if precision != "full" and local_devices()[0].platform == "cpu":
            notes.append(f"The precision {precision} has no effect on a CPU, which trains in full precision.")
        return notes

    def check(self, pipeline: PipelineSpec) -> None:
        if pipeline.mc_dropout and "sample" not in accepted(self._adapter.inner):
            raise InputError(f"Monte Carlo dropout needs an argument sample in {self._adapter.name}.__call__.")
        classes = len(self.setup.cohort.classes)
        shape = (1, *self.setup.shape)
        trainer = self._trainer(FineTuning())
        trainer.fold_trainer.optimiser.refuse_unused(name for name in OF_A_JOB if name in pipeline.search.grid)
        variables, logits = trainer.check(shape, classes)
        if pipeline.finetune.is_used:
            self._trainer(pipeline.finetune).check(shape, classes)
        if self.setup.cohort.predicts_numbers:
            check_regression(trainer.fold_trainer, logits)
        if logits != classes:
            raise InputError(f"a network gives {logits} logits for {classes} classes; set its number of classes.")
        self._check_start()
        if pipeline.alignment.adabn:
            self.predictor.check_adaptable(variables, shape)

    def epochs(self, finetune: FineTuning) -> int:
        return self._training(finetune).epochs

    def _training_trials(self, x: np.ndarray, aligned: Any = None) -> TrainingTrials:
        cohort = self.setup.cohort
        subject = np.unique(cohort.subject, return_inverse=True)[1]
        return TrainingTrials(x, cohort.labels, cohort.session_numbers, subject, cohort.mirror, aligned, cohort.values)

    def _rounds(self, data: Aligned, jobs: Mapping[str, FoldJob]) -> Iterator[tuple[TrainingTrials, dict[str, Job]]]:
        """The jobs that can train at once, with their trials. Mostly that is all of them."""
        plain = {key: one.job for key, one in jobs.items()}
        if isinstance(data, AlignedData):
            yield self._training_trials(np.asarray(data.x)), plain
        elif self.setup.align_in_epoch:
            yield self._training_trials(data.raw, {key: data.for_fold(one.fold).x for key, one in jobs.items()}), plain
        else:  # the plain twin: an aligned copy for one fold after another
            by_fold: dict[AlignedData, dict[str, Job]] = {}
            for key, one in jobs.items():
                by_fold.setdefault(data.for_fold(one.fold), {})[key] = one.job
            for aligned, own_jobs in by_fold.items():
                yield self._training_trials(_copy_for(aligned, own_jobs)), own_jobs

    def fit(
        self, data: Aligned, jobs: Mapping[str, FoldJob], checkpointer: Checkpointer, finetune: FineTuning
    ) -> Results:
        for trials, round_jobs in self._rounds(data, jobs):
            yield from self._trainer_for_jobs(finetune).results(trials, round_jobs, checkpointer)

    def estimate_time(
        self, data: Aligned, jobs: Mapping[str, FoldJob], finetune: FineTuning
    ) -> tuple[dict[str, Any], Result]:
        trials, round_jobs = next(self._rounds(data, jobs))
        plan, seconds, result = self._trainer_for_jobs(finetune).estimate_time(trials, round_jobs)
        row = {
            "placement": plan.placement,
            "devices": plan.devices,
            "in_flight": plan.in_flight,
            "megabytes_a_fold": round(plan.fold_bytes / 1e6),
            "seconds": seconds * len(jobs) / len(round_jobs),
        }
        return row, result


def _what_shapes(trainer: Trainer) -> list[Any]:
    """All that a trainer's programs are made from."""
    settings = [getattr(trainer.training, name) for name in Training.names() if name not in TRACED_SETTINGS]
    loaded = [setting.load() if isinstance(setting, Method) else setting for setting in settings]
    fold_trainer = trainer.fold_trainer
    placement = trainer.execution.placement, trainer.execution.parallel
    return [trainer.adapter.network, loaded, placement, fold_trainer.probe, fold_trainer.align, fold_trainer.freeze]


def _copy_for(aligned: AlignedData, jobs: Mapping[str, Job]) -> np.ndarray:
    """The trials that these jobs list, among zeros in place of all others."""
    listed = [np.asarray(part, int) for job in jobs.values() for part in (job.train, job.validation, job.unlabelled)]
    trials = np.unique(np.concatenate(listed))
    x = signals_empty(aligned.x.shape)
    x[:] = 0
    for start in range(0, len(trials), EVALUATION_BATCH):
        batch = trials[start : start + EVALUATION_BATCH]
        x[batch] = aligned.x[batch]
    return x
