"""Which pipelines make sense, by what their models, their alignments and their protocol declare."""

from collections.abc import Mapping, Sequence

from jaxalign.config.method import Method
from jaxalign.config.metrics import NUMBER_METRICS
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.config.protocol import Traits
from jaxalign.data.naming import listed
from jaxalign.errors import InputError
from jaxalign.models.building import ModelContext, build_model
from jaxalign.pipeline.classical_model import ClassicalModel
from jaxalign.pipeline.cohort import Cohort
from jaxalign.pipeline.estimator_model import EstimatorModel
from jaxalign.pipeline.model import Model
from jaxalign.pipeline.network_model import NetworkModel
from jaxalign.pipeline.source import AlignedDataSource

MODEL_KINDS: tuple[type[Model], ...] = (NetworkModel, ClassicalModel, EstimatorModel)

Kinds = Mapping[Method, type[Model]]


def model_kind(method: Method, context: ModelContext) -> type[Model]:
    value = build_model(method, context)
    for kind in MODEL_KINDS:
        if kind.accepts(value):
            return kind
    raise InputError(
        f"the model {method.name!r} is of the type {type(value).__name__}, expected a Flax module, Linen or NNX, or a "
        "scikit-learn estimator."
    )


def kinds_of_models(pipelines: Sequence[PipelineSpec], source: AlignedDataSource) -> Kinds:
    """The model of a search has the kind of its candidates, since it may lack an argument until it is one."""
    cohort = source.cohort
    kinds: dict[Method, type[Model]] = {}
    for pipeline in pipelines:
        for candidate in pipeline.candidates:
            if candidate.model not in kinds:
                shape, _ = source.tried[candidate.input]
                context = ModelContext(len(cohort.classes), *shape, cohort.sfreq)
                kinds[candidate.model] = model_kind(candidate.model, context)
            kinds.setdefault(pipeline.model, kinds[candidate.model])
    return kinds


def _obstacle(pipeline: PipelineSpec, source: AlignedDataSource, traits: Traits) -> str | None:
    """Why it makes no sense in this study, whatever its model can do."""
    if traits.divides_sessions and (pipeline.uses_labels or not pipeline.alignment.is_offline):
        return "within-subject folds train on the target, and so neither calibrate nor adapt trial by trial"
    if pipeline.finetune.rotates and not source.adapter(pipeline.candidates[0].input).may_whiten:
        return "rpa rotates whitened trials, as the alignments euclidean, riemannian, shrunk give them"
    return None


def _refuse_losing_a_listed_one(pipeline: PipelineSpec, left: Sequence[PipelineSpec], cause: str) -> None:
    """A combination of lists may be left out. A pipeline that the user has spelt out may not."""
    is_kept = any(one.own_settings is pipeline.own_settings for one in left)
    if pipeline.label and not is_kept:
        raise InputError(f"the pipeline {pipeline.name!r} cannot run, since {cause}; change it, or leave it out.")


def _sensible(
    pipelines: Sequence[PipelineSpec], source: AlignedDataSource, traits: Traits
) -> tuple[list[PipelineSpec], list[str]]:
    by_obstacle: dict[str | None, list[PipelineSpec]] = {}
    for pipeline in pipelines:
        by_obstacle.setdefault(_obstacle(pipeline, source, traits), []).append(pipeline)
    left = by_obstacle.pop(None, [])
    if not left:
        raise InputError(f"no pipeline is left, since {' and '.join(map(str, by_obstacle))}; change align or finetune.")
    notes = []
    for obstacle, left_out in by_obstacle.items():
        for pipeline in left_out:
            _refuse_losing_a_listed_one(pipeline, left, str(obstacle))
        notes.append(f"Left out, since {obstacle}: {listed([pipeline.name for pipeline in left_out])}.")
    return left, notes


def _lacking(pipeline: PipelineSpec, kinds: Kinds) -> list[str]:
    """The parts of it that its model cannot take."""
    return [part for part, ability in pipeline.needs.items() if ability not in kinds[pipeline.model].abilities]


def supported(
    pipelines: Sequence[PipelineSpec], kinds: Kinds, source: AlignedDataSource, traits: Traits
) -> tuple[list[PipelineSpec], list[str]]:
    """The pipelines that can run, and notes of the others."""
    sensible, notes = _sensible(pipelines, source, traits)
    left = [pipeline for pipeline in sensible if not _lacking(pipeline, kinds)]
    for model in dict.fromkeys(pipeline.model for pipeline in sensible):
        own = [pipeline for pipeline in sensible if pipeline.model == model]
        parts = list(dict.fromkeys(part for pipeline in own for part in _lacking(pipeline, kinds)))
        needed = "classical model" if "gradients" in kinds[model].abilities else "network"
        if all(pipeline.model != model for pipeline in left):
            raise InputError(
                f"{model} is no {needed}, and so cannot take {' or '.join(parts)}; add a pipeline without that, or "
                "leave the model out."
            )
        for pipeline in own:
            _refuse_losing_a_listed_one(pipeline, left, f"{' or '.join(_lacking(pipeline, kinds))} needs a {needed}")
        if parts:
            notes.append(f"Left out for {model}, since it needs a {needed}: {', '.join(parts)}.")
    return left, notes


def check_starts(pipelines: Sequence[PipelineSpec], kinds: Kinds) -> None:
    """A classical model may stand beside a network that has a start, but some network must take each start."""
    used = {one.starting.start for one in pipelines if "start" not in kinds[one.model].ignored_settings}
    for pipeline in pipelines:
        if pipeline.starting.start and pipeline.starting.start not in used:
            raise InputError(f"{pipeline.model} is no network, so it has no weights to start from; leave start out.")


def check_task(pipeline: PipelineSpec, cohort: Cohort) -> None:
    """Raise for a part of the pipeline that needs classes, in a regression."""
    metric = pipeline.search.choose_by
    chooses = pipeline.search.grid or pipeline.donors or pipeline.voters
    if chooses and (metric in NUMBER_METRICS) != cohort.predicts_numbers:
        raise InputError(f"{metric} is no score for these labels; leave choose_by out.")
    needs_classes = {
        "mcc": pipeline.alignment.mcc,
        "mirror": cohort.mirror is not None,
        "donors": pipeline.donors,
        "ensemble": pipeline.voters,
        "mc_dropout": pipeline.mc_dropout,
        f"finetune {pipeline.finetune}": pipeline.finetune.rotates,
        f"stream {pipeline.stream}": pipeline.stream.kmeans or pipeline.stream.updates_weights,
    }
    for part, is_used in needs_classes.items():
        if is_used and cohort.predicts_numbers:
            raise InputError(f"{part} needs classes, and these labels are numbers to predict; leave it out.")


def check_stream(pipeline: PipelineSpec, source: AlignedDataSource) -> None:
    needs_update = pipeline.alignment.is_adaptive and not pipeline.stream.kept_trials
    if needs_update and not source.adapter(pipeline.input).has_running_update:
        raise InputError(
            f"the alignment {pipeline.alignment.method.name!r} has no running update, which the update rule "
            f"{pipeline.stream.form} needs; set stream to exact or window, or define start, update and estimate."
        )
