"""A network as a scikit-learn classifier."""

from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from jaxalign.config.options import choice
from jaxalign.config.settings import Protocol, Training
from jaxalign.errors import InputError
from jaxalign.estimators.aligner import Aligner
from jaxalign.estimators.base import TrialEstimator
from jaxalign.models.aligned import Aligned
from jaxalign.models.catalogue import named_network
from jaxalign.runtime.compile_cache import compile_cache
from jaxalign.study.cohort import generator, stratified
from jaxalign.study.views import View
from jaxalign.training import Job, Result, predict, train


class NetworkClassifier(ClassifierMixin, TrialEstimator):
    """Aligns and scales trials `(trials, channels, times)`, and trains a network on them as `run_study` does.

    Args:
        model: The name of a built-in network, or a Flax Linen module. Those that need the rate take it from epochs;
            with arrays, pass the module, as in `SimpleConv(sfreq=250)`.
        align: `"none"`, `"euclidean"` or `"riemannian"`, per subject, as by `Aligner`.
        finetune: `"probe"` or `"full"` goes on training with the target's labelled trials, and needs them. Align here
            and not in an earlier step of a pipeline, which would leave those trials unaligned.
        random_state: The seed of the validation split, the weights, the order of trials and the dropout.

    The other arguments are the settings of `run_study`.

    Attributes:
        result_: The trained variables, their scale and the learning curve.
    """

    __metadata_request__fit: ClassVar = dict.fromkeys(
        ("subjects", "X_target_unlabeled", "X_target_labeled", "y_target_labeled"), True
    )

    def __init__(
        self,
        model: Any = "eegnet",
        *,
        align: str = "none",
        epochs: int = Training.epochs,
        patience: int = Training.patience,
        batch_size: int = Training.batch_size,
        learning_rate: float | None = None,
        weight_decay: float = Training.weight_decay,
        validation: float = Protocol.validation,
        finetune: str = "none",
        finetune_epochs: int = Protocol.finetune_epochs,
        random_state: int = 0,
    ) -> None:
        self.model = model
        self.align = align
        self.epochs = epochs
        self.patience = patience
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.weight_decay = weight_decay
        self.validation = validation
        self.finetune = finetune
        self.finetune_epochs = finetune_epochs
        self.random_state = random_state

    def _labels(self, y: Any, count: int) -> np.ndarray:
        y = column_or_1d(y, warn=True)
        check_classification_targets(y)
        if len(y) != count:
            raise InputError(f"got {len(y)} labels for {count} trials; give one each.")
        return y

    def _trained(self, x: np.ndarray, y: np.ndarray, job: Job, epochs: int, probe: bool = False) -> Result:
        settings = {name: getattr(self, name) for name in ("patience", "batch_size", "learning_rate", "weight_decay")}
        with compile_cache():
            labels = np.searchsorted(self.classes_, y)
            (result,) = train(self.network_, x, labels, [job], probe=probe, epochs=epochs, **settings)
        if result.failed:
            raise InputError("the training loss turned NaN or infinite; lower learning_rate.")
        return result

    def _aligned(self, x: np.ndarray, subjects: Any = None) -> np.ndarray:
        if x.shape[2] != self.times_:
            raise InputError(f"got trials of {x.shape[2]} samples, and fit saw {self.times_}; use the same window.")
        return x if self.aligner_ is None else self.aligner_.transform(x, subjects)

    def fit(
        self,
        X: Any,
        y: Any,
        subjects: Any = None,
        X_target_unlabeled: Any = None,
        X_target_labeled: Any = None,
        y_target_labeled: Any = None,
    ) -> Self:
        """`subjects` names each trial's subject. The rest are one target's calibration trials, as MOABB routes them."""
        checked = Protocol(validation=self.validation, finetune=(self.finetune,), finetune_epochs=self.finetune_epochs)
        method, (finetune,) = choice("none", "euclidean", "riemannian")(self.align), checked.finetune
        if isinstance(self.model, Aligned):
            raise InputError("alignment inside a network needs each trial's subject; use jaxalign.training.train.")
        x = self._signals(X, fitting=True)
        y, self.times_ = self._labels(y, len(x)), x.shape[2]
        self.classes_ = np.unique(y)
        if len(self.classes_) < 2:
            raise InputError("all trials are of one class; a classifier needs two.")
        unlabelled, labelled = (
            None if one is None else self._signals(one) for one in (X_target_unlabeled, X_target_labeled)
        )
        if finetune != "none":
            if labelled is None or y_target_labeled is None:
                raise InputError("fine-tuning needs X_target_labeled and y_target_labeled; pass them, or turn it off.")
            y_target_labeled = self._labels(y_target_labeled, len(labelled))
            if len(new := np.setdiff1d(y_target_labeled, self.classes_)):
                raise InputError(f"the target has the class {new.tolist()[0]!r}, which the training trials lack.")

        named = isinstance(self.model, str)
        self.network_ = named_network(self.model, len(self.classes_), self.sfreq_) if named else self.model
        self.aligner_ = None if method == "none" else Aligner(method).fit(x, None, subjects, unlabelled, labelled)
        x, seed = self._aligned(x, subjects), self.random_state
        validates = stratified(y, min(round(checked.validation * len(y)), len(y) - 1), generator(seed, "validation"))
        kept = np.flatnonzero(~validates)
        job = Job("fit", kept, np.flatnonzero(validates), seed, View(x, True).scale(kept))
        self.result_ = self._trained(x, y, job, self.epochs)
        if finetune != "none" and labelled is not None:
            job = Job("finetune", np.arange(len(labelled)), (), seed, job.scale, start=self.result_.variables)
            x = self._aligned(labelled)
            self.result_ = self._trained(x, y_target_labeled, job, self.finetune_epochs, finetune == "probe")
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        x = self._aligned(self._signals(X))
        return predict(self.network_, self.result_, x)

    def predict(self, X: Any) -> np.ndarray:
        probabilities = self.predict_proba(X)
        return self.classes_[probabilities.argmax(1)]
