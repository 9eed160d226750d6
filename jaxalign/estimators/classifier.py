"""One fold of a study as a scikit-learn classifier."""

from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score, balanced_accuracy_score
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from jaxalign.alignment.shrinkage import Shrinkage
from jaxalign.config.adaptation import FineTuning
from jaxalign.config.classes import are_unequal
from jaxalign.config.selection import Names
from jaxalign.config.training import Function, Preparation, Training
from jaxalign.config.typed import AnyMethod
from jaxalign.errors import InputError
from jaxalign.estimators.fold import ORIGINS, FoldEstimator
from jaxalign.estimators.origins import Origins
from jaxalign.pipeline.fitted import Step


class NetworkClassifier(ClassifierMixin, FoldEstimator):
    """A scikit-learn classifier that aligns trials, scales them, and trains a network on them as `run_study` does.

    With `scale="study"` and the `fold_name` of a study's fold, it gives that fold's predictions.

    Args:
        model: A built-in model, such as `"eegnet(f1=16)"`, or a Flax module. A network that needs the sampling rate
            takes it from `mne.Epochs`. With arrays, pass the module, as in `SimpleConv(sfreq=250)`.
        align: The name of a built-in alignment, or your own, as `Aligner` takes it.
        epochs: The largest number of passes over the training trials. The default depends on their number.
        patience: Stop after this many epochs without a lower validation loss.
        batch_size: The number of trials in a batch.
        learning_rate: The learning rate of the optimiser. The default is the network's own.
        weight_decay: The weight decay of the optimiser.
        validation: The share of the training trials that is set aside for early stopping.
        finetune: `"probe"` goes on to train the last layer on the target's labelled trials, and `"full"` all layers.
            Both need those trials in `fit`. Align here, and not in an earlier step of a pipeline, which would leave
            them unaligned.
        finetune_epochs: The largest number of epochs of fine-tuning.
        random_state: The seed of the validation split, the weights, the order of the trials and the dropout.
        optimiser: `"adamw"`, `"adam"`, or an optimiser of optax, as in `run_study`.
        schedule: The schedule of the learning rate: `"cosine"`, `"constant"`, `"step"`, or your own function.
        loss: `"cross-entropy"`, `"smoothed-cross-entropy"`, or your own function.
        augment: A function that augments each training batch, as in `run_study`.
        align_by: `"session"`, `"subject"`, or a number of successive trials, as `Aligner` takes it.
        robust: Clip each trial's power at three times the median before it enters the mean covariance.
        shrinkage: The shrinkage of the mean covariance, as in `jaxalign.whitener`.
        scale: `"always"` scales the training trials to unit power. `"study"` leaves whitened trials as they are.
        fold_name: Draw the random numbers that a study's fold of this name draws.
        frequencies: The flicker frequency of each class in Hz, for the SSVEP models.
        class_weights: Weight the loss by the inverse of the classes' sizes. By default, unequal classes are weighted.
        skip_artefacts: Keep a trial out of the alignment's references and out of the training, if a channel has over 10
            times its upper quartile of power among that subject's trials. Such a trial is still predicted.
        accept: `"one-class"` aligns training groups that hold one class each, though that removes the class.
            `"other-input"` and `"unknown-people"` overrule doubts about a start. Join several by commas.
        start: A `Decoder` or its path, whose weights the network trains on from. `model` and `align` must be the
            decoder's. Trials that it has learnt from may train, but are not predicted.
        freeze: The layers that keep the start's weights, or `"all-but-last"`.

    Attributes:
        classes_: The labels, in the order of the probabilities.
        aligner_: The fitted `Aligner`, or None without alignment.
        network_: The Flax module.
        result_: The trained variables, their scale and the learning curve, as a `Result`.

    Examples:
        >>> import numpy as np
        >>> from jaxalign.estimators import NetworkClassifier
        >>> X, y = np.random.default_rng(0).normal(size=(30, 3, 64)), np.tile(["left", "right"], 15)
        >>> subjects = np.repeat([1, 2, 3], 10)
        >>> classifier = NetworkClassifier("eegnet", align="euclidean", epochs=2)
        >>> classifier = classifier.fit(X[:20], y[:20], subjects=subjects[:20])
        >>> classifier.classes_.tolist(), classifier.predict_proba(X[20:]).shape  # a new subject
        (['left', 'right'], (10, 2))

    References:
        Junqueira, Aristimunha, Chevallier and de Camargo (2024), A systematic evaluation of Euclidean alignment with
        deep learning for EEG decoding.
    """

    __metadata_request__predict_proba: ClassVar = dict.fromkeys(ORIGINS, True)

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
        loss: str | Function = "cross-entropy",
        augment: Function | None = None,
        align_by: str | int = "session",
        robust: bool = False,
        shrinkage: Shrinkage = None,
        scale: str = "always",
        fold_name: str | None = None,
        frequencies: Any = None,
        class_weights: bool | None = None,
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
        self.frequencies = frequencies
        self.class_weights = class_weights
        self.skip_artefacts = skip_artefacts
        self.accept = accept
        self.start = start
        self.freeze = freeze

    def _labels(self, y: Any) -> np.ndarray:
        y = column_or_1d(y, warn=True)
        check_classification_targets(y)
        return y

    def _learn_classes(self, y: np.ndarray) -> np.ndarray:
        self.classes_ = np.unique(y)
        if len(self.classes_) < 2:
            raise InputError("all trials are of one class; a classifier needs two.")
        return self.classes_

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
        """Align the training trials, and train the network on them.

        The last three arguments are the calibration trials of one target subject, under the names that MOABB uses.
        If there are any, the target's later trials are aligned by their mean covariance.

        Args:
            X: Training trials `(trials, channels, times)`, or `mne.Epochs`.
            y: Their labels `(trials,)`.
            subjects: The subject of each trial `(trials,)`. The default is as in `Aligner`.
            X_target_unlabeled: The target's unlabelled calibration trials `(trials, channels, times)`.
            X_target_labeled: The target's labelled calibration trials `(trials, channels, times)`.
            y_target_labeled: Their labels, which only fine-tuning reads.
            sessions: The session of each trial `(trials,)`, as in `Aligner`.
            groups: scikit-learn's groups, which stand for the subjects if nothing else names them.

        Returns:
            The classifier itself.

        Raises:
            InputError: If all trials are of one class, if fine-tuning lacks the target's labelled trials, if a setting
                or the model cannot be used, or if the loss turns NaN or infinite.
        """
        targets = X_target_unlabeled, X_target_labeled, y_target_labeled
        return self._fit(X, y, Origins.of(X, subjects, sessions, groups), *targets)

    def predict_proba(self, X: Any, subjects: Any = None, *, sessions: Any = None, groups: Any = None) -> np.ndarray:
        """Align trials, and compute their class probabilities.

        Trials of a subject and session that `fit` saw keep its alignment.
        Others are aligned by the calibration trials if `fit` had any, and otherwise each group by itself.

        Args:
            X: Trials `(trials, channels, times)` or `mne.Epochs`, with the channels and the length of the training
                trials.
            subjects: As for `fit`.
            sessions: As for `fit`.
            groups: As for `fit`.

        Returns:
            Probabilities `(trials, classes)`, in the order of `classes_`.

        Raises:
            InputError: If the trials differ in shape from the training trials, or if a single new trial would be
                aligned by itself.
        """
        return self._outputs(X, Origins.of(X, subjects, sessions, groups))

    def predict(self, X: Any, subjects: Any = None, *, sessions: Any = None, groups: Any = None) -> np.ndarray:
        """Predict the most probable class of each trial.

        Args:
            X: Trials, as for `predict_proba`.
            subjects: As for `fit`.
            sessions: As for `fit`.
            groups: As for `fit`.

        Returns:
            Labels `(trials,)`, from `classes_`.
        """
        probabilities = self.predict_proba(X, subjects, sessions=sessions, groups=groups)
        return self.classes_[probabilities.argmax(1)]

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
        """The accuracy, balanced if the classes of `y` are unequal. scikit-learn's searches choose by it.

        Args:
            X: Trials, as for `predict_proba`.
            y: Their labels `(trials,)`.
            sample_weight: A weight for each trial.
            subjects: As for `fit`.
            sessions: As for `fit`.
            groups: As for `fit`.

        Returns:
            A share from 0 to 1.
        """
        metric = balanced_accuracy_score if are_unequal(np.unique(y, return_counts=True)[1]) else accuracy_score
        predicted = self.predict(X, subjects, sessions=sessions, groups=groups)
        return float(metric(y, predicted, sample_weight=sample_weight))

    def stream(self, half_life: float | None = None) -> Step:
        """Start decoding one new session trial by trial, with each trial aligned by the trials so far.

        Args:
            half_life: The number of trials after which a trial's weight has halved. By default nothing is forgotten.

        Returns:
            A function from the session's next trial `(channels, times)` to a pair of its probabilities `(classes,)` and
                whether it was flagged. A trial is flagged if it is not finite, is silent, or is over 100 times stronger
                or weaker in power than the earlier ones. It then gets equal probabilities.

        Raises:
            InputError: If `half_life` is set and the alignment has no running update.
        """
        return self._stream(half_life)
