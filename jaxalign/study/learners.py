"""Networks as a study trains them. `classical.py` has the other models, with the same methods."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxalign.config.methods import Alignment
from jaxalign.config.settings import CLASSICAL, COMBINED, Execution, Study, Training
from jaxalign.errors import InputError, unknown
from jaxalign.models.aligned import Aligned
from jaxalign.models.catalogue import INDIVIDUAL_DROPOUT, INDIVIDUAL_LEARNING_RATES, NETWORKS, named_network
from jaxalign.models.keywords import accepted
from jaxalign.study.classical import ClassicalLearner
from jaxalign.study.cohort import Cohort
from jaxalign.study.views import View
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.inference import Predictor
from jaxalign.training.jobs import Job, Result
from jaxalign.training.trainer import Checkpointer, Trainer


class NetworkLearner:
    def __init__(self, network: Any, study: Study, execution: Execution, learning_rate: float | None = None) -> None:
        adapter = ModelAdapter(network)
        if study.mc_dropout and "sample" not in accepted(adapter.inner):
            raise InputError(
                f"Monte Carlo dropout needs an argument sample in {type(adapter.inner).__name__}.__call__."
            )
        training = Training(**{name: getattr(study, name) for name in Training.names()})
        training = dataclasses.replace(training, learning_rate=study.learning_rate or learning_rate)
        tuning = dataclasses.replace(
            training,
            epochs=study.finetune_epochs,
            patience=study.finetune_patience,
            batch_size=study.finetune_batch_size or study.batch_size,
        )
        self._trainers = {
            how: Trainer(adapter, training if how == "none" else tuning, execution, probe=how == "probe")
            for how in {"none", *study.finetune}
        }
        self.predictor = Predictor(adapter)

    def check(self, shape: tuple[int, ...], classes: int, adapt: bool) -> None:
        for trainer in self._trainers.values():
            variables, outputs = trainer.check(shape, classes)
        if outputs != classes:
            raise InputError(f"a network gives {outputs} logits for {classes} classes; set its number of classes.")
        if adapt:
            self.predictor.check_adaptable(variables, shape)

    def epochs(self, finetune: str) -> int:
        return self._trainers[finetune].training.epochs

    def fit(
        self, view: View, cohort: Cohort, jobs: Mapping[str, Job], checkpointer: Checkpointer, finetune: str
    ) -> None:
        self._trainers[finetune].train(cohort.labelled(view.x), jobs, checkpointer)

    def estimate_time(
        self, view: View, cohort: Cohort, jobs: Mapping[str, Job], finetune: str
    ) -> tuple[dict[str, Any], Result]:
        plan, seconds, result = self._trainers[finetune].estimate_time(cohort.labelled(view.x), jobs)
        row = {"placement": plan.placement, "devices": plan.devices, "in_flight": plan.in_flight}
        return row | {"megabytes_a_fold": round(plan.fold_bytes / 1e6), "seconds": seconds}, result

    def variables(self, result: Result) -> Any:
        return result.variables


Learner = NetworkLearner | ClassicalLearner


def check_names(study: Study, own: Mapping[str, Any]) -> None:
    known = [*NETWORKS, *CLASSICAL]
    for name in study.model:
        if name in own and name in known:
            raise InputError(f"{name!r} names a built-in model; give your network another name.")
        if name == COMBINED:
            raise InputError("'combined' names the vote of all models; set combine for that, or use another name.")
        if isinstance(own.get(name), Aligned):
            raise InputError("a study declares what each pipeline sees, so pass the bare network, and set align.")
        if name not in own and name not in known:
            raise unknown("model", name, known)


def learner(
    name: str, how: Alignment, own: Mapping[str, Any], cohort: Cohort, study: Study, execution: Execution
) -> Learner:
    if name in CLASSICAL:
        return ClassicalLearner(name, len(cohort.classes), how.latent, study.class_weights)
    individual = study.protocol == "individual" and name in INDIVIDUAL_LEARNING_RATES
    dropout = INDIVIDUAL_DROPOUT if individual and study.dropout is None else study.dropout
    subjects = len(cohort.subjects) if study.subject_loss else 0
    network = own[name] if name in own else named_network(name, len(cohort.classes) + subjects, cohort.sfreq, dropout)
    if how.latent or how.cholesky or subjects or study.crop or study.input_norm not in (None, "none"):
        network = Aligned(network, how.latent, how.cholesky, study.input_norm, subjects, study.crop)
    return NetworkLearner(network, study, execution, INDIVIDUAL_LEARNING_RATES[name] if individual else None)
