"""Networks as a study uses them. `classical.py` has the other models, with the same methods."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxalign.errors import InputError, unknown
from jaxalign.models.catalogue import INDIVIDUAL_DROPOUT, INDIVIDUAL_LEARNING_RATES, NETWORKS
from jaxalign.settings import CLASSICAL, Execution, Study, Training
from jaxalign.study.classical import ClassicalLearner
from jaxalign.study.views import View
from jaxalign.training.calling import Caller
from jaxalign.training.inference import Predictor
from jaxalign.training.jobs import Job, Result
from jaxalign.training.trainer import Keeper, Trainer


class NetworkLearner:
    def __init__(self, network: Any, study: Study, execution: Execution, learning_rate: float | None = None) -> None:
        caller = Caller(network)
        if study.mc_dropout and "sample" not in caller.accepted:
            raise InputError(f"Monte Carlo dropout needs an argument sample in {type(network).__name__}.__call__.")
        training = Training(**{name: getattr(study, name) for name in Training.names()})
        training = dataclasses.replace(training, learning_rate=study.learning_rate or learning_rate)
        tuning = dataclasses.replace(training, epochs=study.finetune_epochs, patience=study.finetune_patience)
        self._trainers = {
            how: Trainer(caller, training if how == "none" else tuning, execution, probe=how == "probe")
            for how in {"none", *study.finetune}
        }
        self._predictor = Predictor(caller)

    def check(self, shape: tuple[int, ...], classes: int) -> None:
        for trainer in self._trainers.values():
            outputs = trainer.check(shape, classes)[1]
        if outputs != classes:
            raise InputError(f"a network gives {outputs} logits for {classes} classes; set its number of classes.")

    def epochs(self, finetune: str) -> int:
        return self._trainers[finetune].training.epochs

    def fit(self, view: View, labels: np.ndarray, jobs: Mapping[str, Job], keeper: Keeper, finetune: str) -> None:
        self._trainers[finetune].train(view.x, labels, jobs, keeper)

    def rehearse(
        self, view: View, labels: np.ndarray, jobs: Mapping[str, Job], finetune: str
    ) -> tuple[dict[str, Any], Result]:
        plan, seconds, result = self._trainers[finetune].rehearse(view.x, labels, jobs)
        row = {"placement": plan.placement, "devices": plan.devices, "in_flight": plan.in_flight}
        return row | {"megabytes_a_fold": round(plan.fold_bytes / 1e6), "seconds": seconds}, result

    def predict(self, view: View, result: Result, trials: np.ndarray, draw: int | None = None) -> np.ndarray:
        return self._predictor(result.variables, view.x, trials, result.scale, draw)


Learner = NetworkLearner | ClassicalLearner


def check_names(study: Study, own: Mapping[str, Any]) -> None:
    known = [*NETWORKS, *CLASSICAL]
    for name in study.model:
        if name in own and name in known:
            raise InputError(f"{name!r} names a built-in model; give your network another name.")
        if name not in own and name not in known:
            raise unknown("model", name, known)


def learner(name: str, own: Mapping[str, Any], classes: int, study: Study, execution: Execution) -> Learner:
    if name in own:
        return NetworkLearner(own[name], study, execution)
    if name in CLASSICAL:
        return ClassicalLearner(name, classes)
    individual = study.protocol == "individual"
    default = INDIVIDUAL_DROPOUT if individual else NETWORKS[name].dropout
    network = NETWORKS[name](classes, default if study.dropout is None else study.dropout)
    return NetworkLearner(network, study, execution, INDIVIDUAL_LEARNING_RATES[name] if individual else None)
