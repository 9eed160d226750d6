"""One fold of a study as a scikit-learn estimator: all that the classifier and the regressor share."""

import collections
import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from jaxalign.alignment.adapter import AlignmentAdapter, takes_shrinkage
from jaxalign.alignment.artefacts import channel_powers
from jaxalign.alignment.reference_groups import group_numbers
from jaxalign.alignment.shrinkage import Shrinkage
from jaxalign.config.adaptation import FineTuning
from jaxalign.config.alignment import Alignment, Grouping
from jaxalign.config.catalogue import ALIGNMENT, MODEL
from jaxalign.config.execution import OTHER_INPUT, UNKNOWN_PEOPLE, Execution
from jaxalign.config.front_door import study_of
from jaxalign.config.keywords import Keywords
from jaxalign.config.method import as_method
from jaxalign.config.options import choice, named, several
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.config.protocol import Traits
from jaxalign.config.start import Start
from jaxalign.config.typed import AnyMethod
from jaxalign.data.labels import are_of_people
from jaxalign.data.trials import Trials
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
from jaxalign.pipeline.start_file import opened
from jaxalign.pipeline.support import model_kind
from jaxalign.runtime.compile_cache import compile_cache
from jaxalign.runtime.progress import Progress
from jaxalign.storage.store import JobStore
from jaxalign.study import start_checks
from jaxalign.study.class_layout import are_many, lacks_classes
from jaxalign.study.defaults import START_EPOCHS, USUAL_EPOCHS, suited_epochs
from jaxalign.training.functions import predictor_of
from jaxalign.training.jobs import Job, Result

ORIGINS = ("subjects", "sessions", "groups")
_ALIGNER_SETTINGS = ("align_by", "robust", "shrinkage", "skip_artefacts")
_STUDY_SETTINGS = (
    *("patience", "batch_size", "learning_rate", "weight_decay", "validation", "finetune_epochs"),
    *("optimiser", "schedule", "loss", "augment", "frequencies", "class_weights", "skip_artefacts"),
    *("start", "freeze"),
)


def _with_people(cohort: Cohort, y: np.ndarray, origins: Origins) -> Cohort:
    """If each subject has one label, validation takes whole subjects."""
    people = group_numbers(origins.by_subject(len(y)).values(), len(y)).astype(str)
    if not are_of_people(y, people):
        return cohort
    return dataclasses.replace(cohort, subject=people, session=cohort.subject, by_person=True)


class FoldEstimator(TrialEstimator, ABC):
    """Aligns trials, scales them, and fits one pipeline. A subclass has the settings, and says what labels are."""

    __metadata_request__fit: ClassVar = dict.fromkeys(
        (*ORIGINS, "X_target_unlabeled", "X_target_labeled", "y_target_labeled"), True
    )
    __metadata_request__predict: ClassVar = dict.fromkeys(ORIGINS, True)
    __metadata_request__score: ClassVar = dict.fromkeys(ORIGINS, True)

    model: Any
    align: AnyMethod
    epochs: int | None
    finetune: str
    random_state: int
    robust: bool
    shrinkage: Shrinkage
    scale: str
    fold_name: str | None
    skip_artefacts: bool
    _start: Start | None = None
    accept: str | None
    start: Any

    @abstractmethod
    def _labels(self, y: Any) -> np.ndarray:
        """Checked, as one column."""

    @abstractmethod
    def _learn_classes(self, y: np.ndarray) -> np.ndarray | None:
        """A regressor has none."""

    def _labels_for(self, y: Any, count: int) -> np.ndarray:
        y = self._labels(y)
        if len(y) != count:
            raise InputError(f"got {len(y)} labels for {count} trials; give one each.")
        return y

    def _target_labels(self, labelled: np.ndarray | None, y: Any, classes: np.ndarray | None) -> np.ndarray:
        if labelled is None or y is None:
            raise InputError("fine-tuning needs X_target_labeled and y_target_labeled; pass them, or turn it off.")
        y = self._labels_for(y, len(labelled))
        new = [] if classes is None else np.setdiff1d(y, classes).tolist()
        if new:
            raise InputError(f"the target has the class {new[0]!r}, which the training trials lack.")
        return y

    def _aligned(self, x: np.ndarray, origins: Origins) -> np.ndarray:
        if x.shape[2] != self.times_:
            raise InputError(f"got trials of {x.shape[2]} samples, and fit saw {self.times_}; use the same window.")
        return x if self.aligner_ is None else self.aligner_.transform(x, origins.subjects, sessions=origins.sessions)

    def _cohort(
        self, y: np.ndarray, classes: np.ndarray | None, sessions: list[np.ndarray], powers: np.ndarray | None
    ) -> Cohort:
        """Trials after those of the sessions are the target's."""
        target = np.arange(sum(map(len, sessions)), len(y))
        names = group_numbers([*sessions, target], len(y)).astype(str)
        return dataclasses.replace(Cohort.from_labels(y, classes, self.sfreq_), subject=names, powers=powers)

    def _refuse_adapting_to_one_class(self, model: Model, y: np.ndarray, sessions: list[np.ndarray]) -> None:
        if (
            model.always_adapts
            and "one-class" not in self._accepted()
            and are_many([lacks_classes(y[one], y) for one in sessions])
        ):
            raise InputError(
                "the sessions do not hold the classes side by side, and this model aligns each by itself, which would "
                "remove what tells them apart; choose another model, or set accept='one-class'."
            )

    def _spec(self, trials: int) -> PipelineSpec:
        """Its settings as a pipeline. That has no alignment, since the `Aligner` comes before it."""
        if isinstance(self.model, Aligned):
            raise InputError("alignment inside a network needs each trial's subject; use jaxalign.training.train.")
        usual_epochs = USUAL_EPOCHS if self.start is None else START_EPOCHS
        keywords = Keywords(
            model=(as_method(MODEL, self.model),),
            align=(Alignment(),),
            finetune=(named("finetune", FineTuning.parse, self.finetune),),
            epochs=suited_epochs(usual_epochs, trials) if self.epochs is None else self.epochs,
            **{name: value for name, value in self.get_params(deep=False).items() if name in _STUDY_SETTINGS},
        )
        (spec,) = study_of(keywords).pipelines
        if spec.finetune.refits:
            raise InputError(f"finetune={self.finetune!r} is for studies; here, choose none, probe or full.")
        return spec

    def _assembly(self, spec: PipelineSpec, x: np.ndarray, cohort: Cohort, fold: Fold) -> Assembly:
        """For aligned trials."""
        kind = model_kind(spec.model, ModelContext(len(cohort.classes), x.shape[1], x.shape[2], self.sfreq_))
        if not kind.storable:
            raise InputError("the model is a scikit-learn estimator already; put an Aligner before it in a Pipeline.")
        if spec.finetune.is_used and "gradients" not in kind.abilities:
            raise InputError(f"{spec.model} is no network, so it cannot be fine-tuned; turn finetune off.")
        scales_always = named("scale", choice("always", "study"), self.scale) == "always"
        data = AlignedData(x, rescale=True) if scales_always else AlignedData.under(self._alignment(), x, Grouping())
        workplace = Workplace(
            JobStore(), Execution(accept=self._accepted() or None), Progress(shown=False), defaults={}
        )
        # No job outlives this call, so none needs a fingerprint of the user's code.
        no_fingerprints = collections.defaultdict[Hashable, str](str)
        return Assembly([spec], AlreadyAligned(data, cohort), [fold], workplace, Traits(), no_fingerprints)

    def _accepted(self) -> tuple[str, ...]:
        if self.accept is None:
            return ()
        return tuple(named("accept", several(choice("one-class", OTHER_INPUT, UNKNOWN_PEOPLE)), self.accept))

    def _as_trials(self, x: np.ndarray, origins: Origins) -> Trials:
        """For the checks of a start."""
        subjects = 0 if origins.subjects is None else origins.subjects
        columns = np.zeros(len(x), int), subjects, origins.sessions
        return Trials(x, *columns, sfreq=self.sfreq_ or self._rate_of_start(), ch_names=self.ch_names_)

    def _rate_of_start(self) -> float | None:
        return None if self._start is None else opened(self._start).intake["sfreq"]

    def _learnt_by_start(self, x: np.ndarray, origins: Origins) -> Any:
        """What the alignment keeps of the start, if anything. Raises unless that suits these trials."""
        if self._start is None:
            return None
        method = as_method(ALIGNMENT, self.align)
        if self.shrinkage is not None and takes_shrinkage(method):
            method = method.with_arguments({"shrinkage": self.shrinkage})
        trials = self._as_trials(x, origins)
        start_checks.check_input(self._start, trials, [method], self._accepted())
        start_checks.refuse_unknown_people(self._start, trials, self._accepted())
        file = opened(self._start)
        return file.learnt if file.is_aligned_by(method) else None

    def _new_aligner(self, learnt: Any) -> Aligner:
        accept = "one-class" if "one-class" in self._accepted() else None
        aligner = Aligner(self.align, accept=accept, **{name: getattr(self, name) for name in _ALIGNER_SETTINGS})
        aligner._learnt_before = learnt
        return aligner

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

    def _fit(
        self, X: Any, y: Any, origins: Origins, X_target_unlabeled: Any, X_target_labeled: Any, y_target_labeled: Any
    ) -> Self:
        x = self._signals(X, fitting=True)
        spec = self._spec(len(x))
        y = self._labels_for(y, len(x))
        self.times_ = x.shape[2]
        classes = self._learn_classes(y)
        unlabelled = None if X_target_unlabeled is None else self._signals(X_target_unlabeled)
        labelled = None if X_target_labeled is None else self._signals(X_target_labeled)
        target_y = self._target_labels(labelled, y_target_labeled, classes) if spec.finetune.is_used else None

        recordings = list(origins.by_session(len(x)).values())
        self._start = spec.starting.start
        learnt = self._learnt_by_start(x, origins)
        self.aligner_ = None
        if not self._alignment().is_identity:
            self.aligner_ = self._new_aligner(learnt)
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
        cohort = self._cohort(y, classes, recordings, powers)
        if origins.subjects is not None and target_y is None:
            cohort = _with_people(cohort, y, origins)
        assembly = self._assembly(spec, x, cohort, fold)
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

    def _outputs(self, X: Any, origins: Origins) -> np.ndarray:
        x = self._signals(X)
        if self._start is not None:
            trials = self._as_trials(x, origins)
            start_checks.refuse_seen_people(
                self._start, trials, trials.subjects, "test on others, or use another start"
            )
        x = self._aligned(x, origins)
        return self._pipeline().predict_aligned(x, list(origins.by_session(len(x)).values()))

    def _stream(self, half_life: float | None) -> Step:
        check_is_fitted(self, "result_")
        pipeline = self._pipeline()
        return pipeline.stream((self.n_features_in_, self.times_), pipeline.usual_stream(half_life))
