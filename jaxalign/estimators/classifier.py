"""One fold of a study as a scikit-learn classifier."""

from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from jaxalign.alignment.adapter import AlignmentAdapter
from jaxalign.alignment.shrinkage import Shrinkage
from jaxalign.config.catalogue import ALIGNMENTS, MODELS
from jaxalign.config.keywords import Function, Method
from jaxalign.config.methods import AlignmentSpec
from jaxalign.config.options import choice, named
from jaxalign.config.plugins import Plugin, as_plugin
from jaxalign.config.settings import Execution, Protocol, Study, Training
from jaxalign.errors import InputError
from jaxalign.estimators.aligner import Aligner
from jaxalign.estimators.base import TrialEstimator
from jaxalign.models.aligned import Aligned
from jaxalign.pipeline.aligned_data import AlignedData
from jaxalign.pipeline.assembly import model_kind
from jaxalign.pipeline.cohort import Cohort, Fold
from jaxalign.pipeline.fitted import FittedPipeline, Step
from jaxalign.pipeline.model import FoldJob, Model, ModelSetup
from jaxalign.pipeline.runner import new_job
from jaxalign.runtime.compile_cache import compile_cache
from jaxalign.training.functions import predictor_of
from jaxalign.training.jobs import Job, Result
from jaxalign.training.trainer import Checkpointer

_STUDY_SETTINGS = (
    *("epochs", "patience", "batch_size", "learning_rate", "weight_decay", "validation", "finetune_epochs"),
    *("optimiser", "schedule", "loss", "augment", "shrinkage", "frequencies"),
)


class NetworkClassifier(ClassifierMixin, TrialEstimator):
    """Aligns and scales trials `(trials, channels, times)`, and trains a network on them as `run_study` does.

    With `align_by=24`, `scale="study"` and the `fold_name` of a study's fold, it gives that fold's predictions.

    Args:
        model: The name of a built-in model, or a Flax module. Networks that need the rate take it from epochs; with
            arrays, pass the module, as in `SimpleConv(sfreq=250)`.
        align: The name of a built-in alignment, or your own, as by `Aligner`.
        finetune: `"probe"` or `"full"` goes on training with the target's labelled trials, and needs them. Align here
            and not in an earlier step of a pipeline, which would leave those trials unaligned.
        random_state: The seed of the validation split, the weights, the order of trials and the dropout.
        align_by: As for `Aligner`.
        scale: `"always"` gives the training trials unit power. `"study"` leaves whitened ones as they are.
        fold_name: Draw the random numbers that a study's fold of this name draws.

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
        align: Method = "none",
        epochs: int = Training.epochs,
        patience: int = Training.patience,
        batch_size: int = Training.batch_size,
        learning_rate: float | None = None,
        weight_decay: float = Training.weight_decay,
        validation: float = Protocol.validation,
        finetune: str = "none",
        finetune_epochs: int = Protocol.finetune_epochs,
        random_state: int = 0,
        optimiser: Any = "adamw",
        schedule: str | Function = "cosine",
        loss: str | Function = "cross-entropy",
        augment: Function | None = None,
        align_by: str | int = "subject",
        robust: bool = False,
        shrinkage: Shrinkage = None,
        scale: str = "always",
        fold_name: str | None = None,
        frequencies: Any = None,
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

    def _aligned(self, x: np.ndarray, subjects: Any = None) -> np.ndarray:
        if x.shape[2] != self.times_:
            raise InputError(f"got trials of {x.shape[2]} samples, and fit saw {self.times_}; use the same window.")
        return x if self.aligner_ is None else self.aligner_.transform(x, subjects)

    def _model(self, study: Study, reference: Plugin, cohort: Cohort, shape: tuple[int, int]) -> Model:
        if isinstance(self.model, Aligned):
            raise InputError("alignment inside a network needs each trial's subject; use jaxalign.training.train.")
        setup = ModelSetup(
            as_plugin("model", MODELS, self.model), AlignmentSpec(reference), shape, cohort, study, Execution()
        )
        kind = model_kind(setup.plugin, setup.context)
        if not kind.storable:
            raise InputError("the model is a scikit-learn estimator already; put an Aligner before it in a Pipeline.")
        if study.finetune != ("none",) and "gradients" not in kind.abilities:
            raise InputError(f"{setup.plugin} is no network, so it cannot be fine-tuned; turn finetune off.")
        return kind(setup)

    def _fitted(self, model: Model, data: AlignedData, job: FoldJob, finetune: str) -> Result:
        results = Checkpointer()
        with compile_cache():
            model.fit(data, {"only": job}, results, finetune)
        if results.results["only"].failed:
            raise InputError("the training loss turned NaN or infinite; lower learning_rate.")
        return results.results["only"]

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
        study = Study(finetune=(self.finetune,), **{name: getattr(self, name) for name in _STUDY_SETTINGS})
        (finetune,), reference = study.finetune, as_plugin("alignment", ALIGNMENTS, self.align)
        scales_always = named("scale", choice("always", "study"), self.scale) == "always"
        x = self._signals(X, fitting=True)
        y, self.times_ = self._labels(y, len(x)), x.shape[2]
        self.classes_ = np.unique(y)
        if len(self.classes_) < 2:
            raise InputError("all trials are of one class; a classifier needs two.")
        unlabelled, labelled = (
            None if one is None else self._signals(one) for one in (X_target_unlabeled, X_target_labeled)
        )
        target_y = None if finetune == "none" else self._target_labels(labelled, y_target_labeled)

        self.aligner_ = None
        if reference.built_in != "none":
            self.aligner_ = Aligner(self.align, align_by=self.align_by, robust=self.robust, shrinkage=self.shrinkage)
            self.aligner_.fit(x, y, subjects, unlabelled, labelled)
        x, fold = self._aligned(x, subjects), Fold(self.fold_name or "fit", np.arange(len(x)), np.zeros(0, int))
        if labelled is not None and target_y is not None:
            x, y = np.concatenate([x, self._aligned(labelled)]), np.concatenate([y, target_y])
        model = self._model(study, reference, Cohort.from_labels(y, self.classes_, self.sfreq_), x.shape[1:])
        data = AlignedData(x, rescale=True) if scales_always else AlignedData.under(reference, x, study)

        job = new_job(model, data, fold, self.random_state, purpose=None if self.fold_name else ())
        self.result_ = self._fitted(model, data, job, "none")
        if target_y is not None:
            target = np.arange(len(fold.train), len(x))
            tuning = Job("finetune", target, (), self.random_state, job.job.scale, start=self.result_.variables)
            self.result_ = self._fitted(model, data, FoldJob(tuning, fold), finetune)
        self.network_ = model.predictor.adapter.network
        self._variables, self._aligned_shape = model.variables(self.result_), x.shape[1:]
        return self

    def _pipeline(self) -> FittedPipeline:
        """Made for each call, since its compiled programs would keep the classifier from being copied."""
        return FittedPipeline(
            alignment=AlignmentAdapter.of(self.align, self.robust, self.shrinkage),
            learnt=None if self.aligner_ is None else self.aligner_.learnt_,
            aligned_shape=self._aligned_shape,
            predictor=predictor_of(self.network_),
            variables=self._variables,
            scale=self.result_.scale,
            adabn=False,
        )

    def predict_proba(self, X: Any) -> np.ndarray:
        x = self._aligned(self._signals(X))
        return self._pipeline().predict_aligned(x, [np.arange(len(x))])

    def predict(self, X: Any) -> np.ndarray:
        probabilities = self.predict_proba(X)
        return self.classes_[probabilities.argmax(1)]

    def stream(self, half_life: float | None = None) -> Step:
        """A function for one new session, from each trial in turn to its probabilities, as `Decoder.stream` gives."""
        check_is_fitted(self, "result_")
        pipeline = self._pipeline()
        return pipeline.stream((self.n_features_in_, self.times_), pipeline.usual_stream(half_life))
