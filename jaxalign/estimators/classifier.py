"""One fold of a study as a scikit-learn classifier."""

import collections
import dataclasses
from collections.abc import Hashable
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score, balanced_accuracy_score
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from jaxalign.alignment.adapter import AlignmentAdapter
from jaxalign.alignment.artefacts import channel_powers
from jaxalign.alignment.reference_groups import group_numbers
from jaxalign.alignment.shrinkage import Shrinkage
from jaxalign.config.adaptation import FineTuning
from jaxalign.config.alignment import Alignment, Grouping
from jaxalign.config.catalogue import MODEL
from jaxalign.config.classes import are_unequal
from jaxalign.config.execution import Execution
from jaxalign.config.front_door import study_of
from jaxalign.config.keywords import Keywords
from jaxalign.config.method import as_method
from jaxalign.config.options import choice, named
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.config.protocol import Traits
from jaxalign.config.training import Function, Preparation, Training
from jaxalign.config.typed import AnyMethod
from jaxalign.errors import InputError
from jaxalign.estimators.aligner import Aligner
from jaxalign.estimators.base import TrialEstimator
from jaxalign.estimators.origins import Origins
from jaxalign.models.aligned import Aligned
from jaxalign.models.building import ModelContext
from jaxalign.pipeline.aligned_data import AlignedData
from jaxalign.pipeline.assembly import Assembly
from jaxalign.pipeline.cohort import Cohort, Fold
from jaxalign.pipeline.fitted import FittedPipeline, Step
from jaxalign.pipeline.fitting import fit_all
from jaxalign.pipeline.model import FoldJob, Model
from jaxalign.pipeline.runner import TrainedFold, Workplace
from jaxalign.pipeline.source import AlreadyAligned
from jaxalign.pipeline.support import model_kind
from jaxalign.runtime.compile_cache import compile_cache
from jaxalign.runtime.progress import Progress
from jaxalign.storage.store import JobStore
from jaxalign.study.class_layout import are_many, lacks_classes
from jaxalign.study.defaults import USUAL_EPOCHS, suited_epochs
from jaxalign.training.functions import predictor_of
from jaxalign.training.jobs import Job, Result

_ORIGINS = ("subjects", "sessions", "groups")
_ALIGNER_SETTINGS = ("align_by", "robust", "shrinkage", "skip_artefacts", "accept")
_STUDY_SETTINGS = (
    *("patience", "batch_size", "learning_rate", "weight_decay", "validation", "finetune_epochs"),
    *("optimiser", "schedule", "loss", "augment", "frequencies", "class_weights", "skip_artefacts"),
)


class NetworkClassifier(ClassifierMixin, TrialEstimator):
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

    __metadata_request__fit: ClassVar = dict.fromkeys(
        (*_ORIGINS, "X_target_unlabeled", "X_target_labeled", "y_target_labeled"), True
    )
    __metadata_request__predict: ClassVar = dict.fromkeys(_ORIGINS, True)
    __metadata_request__predict_proba: ClassVar = dict.fromkeys(_ORIGINS, True)
    __metadata_request__score: ClassVar = dict.fromkeys(_ORIGINS, True)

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

    def _labels(self, y: Any, count: int) -> np.ndarray:
        y = column_or_1d(y, warn=True)
        check_classification_targets(y)
        if len(y) != count:
            raise InputError(f"got {len(y)} labels for {count} trials; give one each.")
        return y

    def _target_labels(self, labelled: np.ndarray | None, y: Any) -> np.ndarray:
        if labelled is None or y is None:
            raise InputError("fine-tuning needs X_target_labeled and y_target_labeled; pass them, or turn it off.")
        y = self._labels(y, len(labelled))
        if len(new := np.setdiff1d(y, self.classes_)):
            raise InputError(f"the target has the class {new.tolist()[0]!r}, which the training trials lack.")
        return y

    def _aligned(self, x: np.ndarray, origins: Origins) -> np.ndarray:
        if x.shape[2] != self.times_:
            raise InputError(f"got trials of {x.shape[2]} samples, and fit saw {self.times_}; use the same window.")
        return x if self.aligner_ is None else self.aligner_.transform(x, origins.subjects, sessions=origins.sessions)

    def _cohort(self, y: np.ndarray, sessions: list[np.ndarray], powers: np.ndarray | None) -> Cohort:
        """Trials after those of the sessions are the target's."""
        target = np.arange(sum(map(len, sessions)), len(y))
        names = group_numbers([*sessions, target], len(y)).astype(str)
        return dataclasses.replace(Cohort.from_labels(y, self.classes_, self.sfreq_), subject=names, powers=powers)

    def _refuse_adapting_to_one_class(self, model: Model, y: np.ndarray, sessions: list[np.ndarray]) -> None:
        if model.always_adapts and not self.accept and are_many([lacks_classes(y[one], y) for one in sessions]):
            raise InputError(
                "the sessions do not hold the classes side by side, and this model aligns each by itself, which would "
                "remove what tells them apart; choose another model, or set accept='one-class'."
            )

    def _spec(self, trials: int) -> PipelineSpec:
        """Its settings as a pipeline. That has no alignment, since the `Aligner` comes before it."""
        if isinstance(self.model, Aligned):
            raise InputError("alignment inside a network needs each trial's subject; use jaxalign.training.train.")
        keywords = Keywords(
            model=(as_method(MODEL, self.model),),
            align=(Alignment(),),
            finetune=(named("finetune", FineTuning.parse, self.finetune),),
            epochs=suited_epochs(USUAL_EPOCHS, trials) if self.epochs is None else self.epochs,
            **{name: getattr(self, name) for name in _STUDY_SETTINGS},
        )
        (spec,) = study_of(keywords).pipelines
        if spec.finetune.refits:
            raise InputError(f"finetune={self.finetune!r} is for studies; here, choose none, probe or full.")
        return spec

    def _assembly(self, spec: PipelineSpec, x: np.ndarray, cohort: Cohort, fold: Fold) -> Assembly:
        """For aligned trials."""
        kind = model_kind(spec.model, ModelContext(len(self.classes_), x.shape[1], x.shape[2], self.sfreq_))
        if not kind.storable:
            raise InputError("the model is a scikit-learn estimator already; put an Aligner before it in a Pipeline.")
        if spec.finetune.is_used and "gradients" not in kind.abilities:
            raise InputError(f"{spec.model} is no network, so it cannot be fine-tuned; turn finetune off.")
        scales_always = named("scale", choice("always", "study"), self.scale) == "always"
        data = AlignedData(x, rescale=True) if scales_always else AlignedData.under(self._alignment(), x, Grouping())
        workplace = Workplace(JobStore(), Execution(), Progress(shown=False), defaults={})
        # No job outlives this call, so none needs a fingerprint of the user's code.
        no_fingerprints = collections.defaultdict[Hashable, str](str)
        return Assembly([spec], AlreadyAligned(data, cohort), [fold], workplace, Traits(), no_fingerprints)

    def _alignment(self) -> AlignmentAdapter:
        return AlignmentAdapter.of(self.align, self.robust, self.shrinkage)

    def _fine_tuned(self, assembly: Assembly, spec: PipelineSpec, base: TrainedFold) -> Result:
        """On the target's labelled trials, which follow the fold's."""
        runner = base.runner
        target = runner.cohort.without_artefacts(np.arange(len(base.fold.train), len(runner.cohort.labels)))
        job = Job("finetune", target, (), self.random_state, base.job.scale, start=base.result().variables)
        tuned = runner.fit(spec, spec.name, assembly.data(spec.input), {job.name: FoldJob(job, base.fold)})
        return tuned[job.name].result()

    def _result(self, assembly: Assembly, spec: PipelineSpec) -> Result:
        with compile_cache():
            (fitted,) = fit_all([spec.base], assembly, seeds=[self.random_state])
            (base,) = fitted.folds
            result = base.result()
            if spec.finetune.is_used and not result.failed:
                result = self._fine_tuned(assembly, spec, base)
        if result.failed:
            raise InputError("the training loss turned NaN or infinite; lower learning_rate.")
        return result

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
        x = self._signals(X, fitting=True)
        spec = self._spec(len(x))
        y = self._labels(y, len(x))
        self.times_ = x.shape[2]
        self.classes_ = np.unique(y)
        if len(self.classes_) < 2:
            raise InputError("all trials are of one class; a classifier needs two.")
        unlabelled = None if X_target_unlabeled is None else self._signals(X_target_unlabeled)
        labelled = None if X_target_labeled is None else self._signals(X_target_labeled)
        target_y = self._target_labels(labelled, y_target_labeled) if spec.finetune.is_used else None

        origins = Origins.of(X, subjects, sessions, groups)
        recordings = list(origins.by_session(len(x)).values())
        self.aligner_ = None
        if not self._alignment().is_identity:
            self.aligner_ = Aligner(self.align, **{name: getattr(self, name) for name in _ALIGNER_SETTINGS})
            self.aligner_.fit(x, y, origins.subjects, unlabelled, labelled, sessions=origins.sessions)
            if origins.are_unknown:
                recordings = self.aligner_._recordings

        fold = Fold(self.fold_name or "fit", np.arange(len(x)), np.zeros(0, int), is_named=bool(self.fold_name))
        parts = [(x, origins)]
        if labelled is not None and target_y is not None:
            parts.append((labelled, Origins(None, None)))
            y = np.concatenate([y, target_y])
        powers = np.concatenate([channel_powers(part) for part, _ in parts]) if self.skip_artefacts else None
        aligned = [self._aligned(*part) for part in parts]
        x = aligned[0] if len(aligned) == 1 else np.concatenate(aligned)
        assembly = self._assembly(spec, x, self._cohort(y, recordings, powers), fold)
        model = assembly.runner(spec).model
        self._refuse_adapting_to_one_class(model, y, recordings)
        self.result_ = self._result(assembly, spec)
        self.network_ = model.predictor.adapter.network
        self._variables = model.variables(self.result_)
        self._aligned_shape = x.shape[1:]
        return self

    def _pipeline(self) -> FittedPipeline:
        """Made for each call, since its compiled programs would keep the classifier from being copied."""
        return FittedPipeline(
            alignment=self._alignment(),
            learnt=None if self.aligner_ is None else self.aligner_.learnt_,
            aligned_shape=self._aligned_shape,
            predictor=predictor_of(self.network_, self._variables, self._aligned_shape),
            variables=self._variables,
            scale=self.result_.scale,
            adabn=False,
            skips_artefacts=self.skip_artefacts,
        )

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
        origins = Origins.of(X, subjects, sessions, groups)
        x = self._aligned(self._signals(X), origins)
        return self._pipeline().predict_aligned(x, list(origins.by_session(len(x)).values()))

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
        check_is_fitted(self, "result_")
        pipeline = self._pipeline()
        return pipeline.stream((self.n_features_in_, self.times_), pipeline.usual_stream(half_life))
