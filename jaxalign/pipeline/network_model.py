"""Flax networks as models. All their folds and seeds train through one compiled program."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import flax.linen as nn
import numpy as np

from jaxalign.config.plugins import Plugin, parameters_of, running_user_code
from jaxalign.config.settings import FINE_TUNINGS, Training
from jaxalign.errors import InputError
from jaxalign.models.aligned import Aligned as AlignedNetwork
from jaxalign.models.building import build_model, is_factory
from jaxalign.models.from_nnx import FromNNX
from jaxalign.models.keywords import accepted
from jaxalign.pipeline.aligned_data import Aligned, AlignedData
from jaxalign.pipeline.fingerprint import fingerprint
from jaxalign.pipeline.model import FoldJob, Model, ModelSetup
from jaxalign.pipeline.reuse import first_alike
from jaxalign.runtime.resources import shareable_empty
from jaxalign.runtime.threads import local_devices
from jaxalign.storage.origins import Origin
from jaxalign.training import behaviour
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.inference import EVALUATION_BATCH, Predictor
from jaxalign.training.jobs import Job, Result
from jaxalign.training.preparing import TrainingTrials
from jaxalign.training.trainer import TRACED_SETTINGS, Checkpointer, Trainer

# Junqueira et al. (2024) tuned these apart for networks that are trained on one subject.
_INDIVIDUAL_LEARNING_RATES = {"eegnet": 8.25e-4, "shallow": 8.25e-4, "deep": 7.25e-4}
_INDIVIDUAL_DROPOUT = 0.35


class _OwnPrograms(NamedTuple):
    """Digests of what the user's code computes in one kind of training. Each is empty where the code is built in."""

    network: str
    training: str


class NetworkModel(Model):
    """A network with the layers that its alignment and the settings put around it."""

    abilities = frozenset({"norm statistics", "gradients"})

    def __init__(self, setup: ModelSetup) -> None:
        super().__init__(setup)
        study, source = setup.study, setup.plugin.load()
        individual = study.protocol.built_in == "individual"
        default_rate = _INDIVIDUAL_LEARNING_RATES.get(setup.plugin.built_in or "") if individual else None
        subjects = len(setup.cohort.subjects) if study.subject_loss else 0
        self.context = dataclasses.replace(
            setup.context,
            classes=setup.context.classes + subjects,
            dropout=_INDIVIDUAL_DROPOUT if default_rate and study.dropout is None else study.dropout,
        )
        adapter = ModelAdapter(self._network(subjects))
        if study.mc_dropout and "sample" not in accepted(adapter.inner):
            raise InputError(f"Monte Carlo dropout needs an argument sample in {adapter.name}.__call__.")
        self.seeds = study.seeds
        self.ignored_settings = () if is_factory(source) and "dropout" in parameters_of(source) else ("dropout",)
        self.always_adapts = adapter.always_adapts
        self.ignored_settings += ("batch_size",) if self.always_adapts else ()

        training = study.section(Training)
        tuning = dataclasses.replace(
            training,
            epochs=study.finetune_epochs,
            patience=study.finetune_patience,
            batch_size=study.finetune_batch_size or study.batch_size,
        )
        self._trainers = {
            finetune: Trainer(
                adapter,
                training if finetune == "none" else tuning,
                setup.execution,
                probe=finetune == "probe",
                align=setup.align_in_epoch,
                default_rate=default_rate,
            )
            for finetune in ["none", *(name for name in study.finetune if name in FINE_TUNINGS)]
        }
        self.learning_rate = study.learning_rate or self._trainers["none"].default_rate
        self._programs = {finetune: self._own_programs(trainer) for finetune, trainer in self._trainers.items()}
        self.predictor = first_alike(Predictor(adapter), adapter.network, setup.shape, self._programs["none"].network)
        # The user's `apply` can only be traced with a fold's transforms, so nothing tells whether it is as it was.
        if not (setup.align_in_epoch and setup.alignment.reference.is_own):
            for finetune, trainer in self._trainers.items():
                shaping = setup.shape, len(setup.cohort.labels), self._programs[finetune], *_what_shapes(trainer)
                trainer.use_programs_of(first_alike(trainer, *shaping))

    def _own_programs(self, trainer: Trainer) -> _OwnPrograms:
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

    def origin(self, finetune: str) -> Origin:
        return Origin(fingerprint(*self._programs[finetune], self.learning_rate), [])

    @staticmethod
    def accepts(value: Any) -> bool:
        return isinstance(value, nn.Module)

    def _network(self, subjects: int) -> nn.Module:
        study, alignment = self.setup.study, self.setup.alignment
        network = build_model(self.setup.plugin, self.context)
        if isinstance(network, AlignedNetwork):
            raise InputError("a study declares what each pipeline sees, so pass the bare network, and set align.")
        if alignment.latent or alignment.cholesky or subjects or study.crop or study.input_norm not in (None, "none"):
            return AlignedNetwork(network, alignment.latent, alignment.cholesky, study.input_norm, subjects, study.crop)
        return network

    @property
    def notes(self) -> list[str]:
        inner, precision, notes = self.predictor.adapter.inner, self.setup.study.precision, []
        if isinstance(inner, FromNNX) and not inner.fresh_weights:
            notes.append(
                f"Every fold and seed of {self.setup.plugin} starts from the weights of the NNX instance. For fresh "
                f"ones, pass a function such as lambda rngs: {inner.title}(..., rngs=rngs)."
            )
        if precision != "full" and local_devices()[0].platform == "cpu":
            notes.append(f"The precision {precision} has no effect on a CPU, which trains in full precision.")
        return notes

    def check(self, adabn: bool) -> None:
        study, classes, shape = self.setup.study, len(self.setup.cohort.classes), (1, *self.setup.shape)
        searched = {"learning_rate": study.search_rate, "weight_decay": study.search_decay}
        self._trainers["none"].fold_trainer.optimiser.refuse_unused(name for name in searched if searched[name])
        for trainer in self._trainers.values():
            variables, logits = trainer.check(shape, classes)
        if logits != classes:
            raise InputError(f"a network gives {logits} logits for {classes} classes; set its number of classes.")
        if adabn:
            self.predictor.check_adaptable(variables, shape)

    def epochs(self, finetune: str) -> int:
        return self._trainers[finetune].training.epochs

    def _training_trials(self, x: np.ndarray, aligned: Any = None) -> TrainingTrials:
        cohort = self.setup.cohort
        subject = np.unique(cohort.subject, return_inverse=True)[1]
        return TrainingTrials(x, cohort.labels, cohort.session_numbers, subject, cohort.mirror, aligned)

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

    def fit(self, data: Aligned, jobs: Mapping[str, FoldJob], checkpointer: Checkpointer, finetune: str) -> None:
        for trials, round_jobs in self._rounds(data, jobs):
            self._trainers[finetune].train(trials, round_jobs, checkpointer)

    def estimate_time(self, data: Aligned, jobs: Mapping[str, FoldJob], finetune: str) -> tuple[dict[str, Any], Result]:
        trials, round_jobs = next(self._rounds(data, jobs))
        plan, seconds, result = self._trainers[finetune].estimate_time(trials, round_jobs)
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
    loaded = [setting.load() if isinstance(setting, Plugin) else setting for setting in settings]
    placement = trainer.execution.placement, trainer.execution.parallel
    return [trainer.adapter.network, loaded, placement, trainer.fold_trainer.probe, trainer.fold_trainer.align]


def _copy_for(aligned: AlignedData, jobs: Mapping[str, Job]) -> np.ndarray:
    """The trials that these jobs list, among zeros in place of all others."""
    listed = [np.asarray(part, int) for job in jobs.values() for part in (job.train, job.validation, job.unlabelled)]
    trials, x = np.unique(np.concatenate(listed)), shareable_empty(aligned.x.shape)
    x[:] = 0
    for start in range(0, len(trials), EVALUATION_BATCH):
        batch = trials[start : start + EVALUATION_BATCH]
        x[batch] = aligned.x[batch]
    return x
