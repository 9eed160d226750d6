"""One fold of a study as a scikit-learn regressor."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_array, column_or_1d

from jaxalign.alignment.shrinkage import Shrinkage
from jaxalign.config.adaptation import FineTuning
from jaxalign.config.selection import Names
from jaxalign.config.training import Function, Preparation, Training
from jaxalign.config.typed import AnyMethod
from jaxalign.estimators.fold import FoldEstimator
from jaxalign.estimators.origins import Origins


class NetworkRegressor(RegressorMixin, FoldEstimator):
    """A scikit-learn regressor that aligns trials, scales them, and trains a model on them as `run_study` does.

    It takes the arguments of `NetworkClassifier`, but for `frequencies` and `class_weights`.
    Its `model` is a network, `"tangent-ridge"` or `"spoc"`, and its `loss` is `"squared-error"` or your own function.
    If each of the `subjects` has one label, validation and the choice of a penalty take whole subjects.

    Attributes:
        aligner_: The fitted `Aligner`, or None without alignment.
        network_: The Flax module.
        result_: The trained variables, their scale and the learning curve, as a `Result`.

    Examples:
        >>> import jaxalign
        >>> from jaxalign.estimators import NetworkRegressor
        >>> trials = jaxalign.load("simulated", subjects="1-4", label="age", channels="P1,Pz,P2,POz")
        >>> old, new = trials[trials.subject != "4"], trials[trials.subject == "4"]
        >>> NetworkRegressor("spoc").fit(old.X, old.y, subjects=old.subject).predict(new.X).shape
        (96,)
    """

    def __init__(
        self,
        model: Any = "eegnet",
        *,
        align: AnyMethod = "none",
        epochs: int | None = None,
        patience: int = Training.patience,
        batch_size: int = Training.batch_size,
        learning_rate: float | None = None,
        weight_decay: float = Training.weight_decay,
        validation: float = Preparation.validation,
        finetune: str = "none",
        finetune_epochs: int = FineTuning.epochs,
        random_state: int = 0,
        optimiser: Any = "adamw",
        schedule: str | Function = "cosine",
        loss: str | Function = "squared-error",
        augment: Function | None = None,
        align_by: str | int = "session",
        robust: bool = False,
        shrinkage: Shrinkage = None,
        scale: str = "always",
        fold_name: str | None = None,
        skip_artefacts: bool = True,
        accept: str | None = None,
        start: Any = None,
        freeze: Names | None = None,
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
        self.optimiser = optimiser
        self.schedule = schedule
        self.loss = loss
        self.augment = augment
        self.align_by = align_by
        self.robust = robust
        self.shrinkage = shrinkage
        self.scale = scale
        self.fold_name = fold_name
        self.skip_artefacts = skip_artefacts
        self.accept = accept
        self.start = start
        self.freeze = freeze

    def _labels(self, y: Any) -> np.ndarray:
        return check_array(column_or_1d(y, warn=True), dtype=float, ensure_2d=False, input_name="y")

    def _learn_classes(self, y: np.ndarray) -> None:
        return None

    def fit(
        self,
        X: Any,
        y: Any,
        subjects: Any = None,
        X_target_unlabeled: Any = None,
        X_target_labeled: Any = None,
        y_target_labeled: Any = None,
        *,
        sessions: Any = None,
        groups: Any = None,
    ) -> Self:
        """Align the training trials, and train the model on them.

        Args:
            X: Training trials `(trials, channels, times)`, or `mne.Epochs`.
            y: The number to predict for each `(trials,)`.
            subjects: As for `NetworkClassifier.fit`.
            X_target_unlabeled: Likewise.
            X_target_labeled: Likewise.
            y_target_labeled: Likewise.
            sessions: Likewise.
            groups: Likewise.

        Returns:
            The regressor itself.

        Raises:
            InputError: If a setting or the model cannot be used, or if the loss turns NaN or infinite.
        """
        targets = X_target_unlabeled, X_target_labeled, y_target_labeled
        return self._fit(X, y, Origins.of(X, subjects, sessions, groups), *targets)

    def predict(self, X: Any, subjects: Any = None, *, sessions: Any = None, groups: Any = None) -> np.ndarray:
        """Align trials as `NetworkClassifier.predict_proba` does, and predict a number for each.

        Args:
            X: Trials with the channels and the length of the training trials.
            subjects: As for `fit`.
            sessions: As for `fit`.
            groups: As for `fit`.

        Returns:
            Numbers `(trials,)`, in the unit of the labels.
        """
        return self._outputs(X, Origins.of(X, subjects, sessions, groups))[:, 0].astype(float)

    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        subjects: Any = None,
        sessions: Any = None,
        groups: Any = None,
    ) -> float:
        """R² over the trials. scikit-learn's searches choose by it.

        Args:
            X: Trials, as for `predict`.
            y: Their labels `(trials,)`.
            sample_weight: A weight for each trial.
            subjects: As for `fit`.
            sessions: As for `fit`.
            groups: As for `fit`.

        Returns:
            A number up to 1. Predicting the mean of `y` gives 0.
        """
        predicted = self.predict(X, subjects, sessions=sessions, groups=groups)
        return float(r2_score(y, predicted, sample_weight=sample_weight))
