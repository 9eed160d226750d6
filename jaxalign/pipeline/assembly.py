"""From the settings to their pipelines, each with the runner of its model, checked before training."""

from dataclasses import dataclass

from jaxalign.config.methods import AlignmentSpec
from jaxalign.config.pipelines import PipelineSpec, all_combinations, with_their_weights
from jaxalign.config.plugins import Plugin
from jaxalign.config.settings import Execution, Study
from jaxalign.data.naming import listed
from jaxalign.errors import InputError
from jaxalign.models.building import ModelContext, build_model
from jaxalign.pipeline.aligned_data import AlignedDataSource
from jaxalign.pipeline.classical_model import ClassicalModel
from jaxalign.pipeline.cohort import Cohort, Fold
from jaxalign.pipeline.estimator_model import EstimatorModel
from jaxalign.pipeline.fingerprint import fingerprint
from jaxalign.pipeline.model import Model, ModelSetup
from jaxalign.pipeline.network_model import NetworkModel
from jaxalign.pipeline.runner import ModelRunner, UnstorableModelRunner
from jaxalign.runtime.progress import Progress
from jaxalign.storage.store import Store

MODEL_KINDS: tuple[type[Model], ...] = (NetworkModel, ClassicalModel, EstimatorModel)

_TRAINING_PLUGINS = ("optimiser", "schedule", "loss", "augment")


def model_kind(plugin: Plugin, context: ModelContext) -> type[Model]:
    value = build_model(plugin, context)
    for kind in MODEL_KINDS:
        if kind.accepts(value):
            return kind
    raise InputError(
        f"the model {plugin.name!r} is of the type {type(value).__name__}, expected a Flax module, Linen or NNX, or a "
        "scikit-learn estimator."
    )


def own_plugins(study: Study) -> list[Plugin]:
    """All the user's own code in these settings."""
    plugins = [*study.model, *(spec.reference for spec in study.align), study.protocol]
    plugins += [getattr(study, name) for name in _TRAINING_PLUGINS]
    return [plugin for plugin in dict.fromkeys(plugins) if plugin is not None and plugin.is_own]


def fingerprints_of(study: Study) -> dict[Plugin, str]:
    """Of the user's code, before any of it is called. This also finds a wrong import path early."""
    return {plugin: fingerprint(plugin.load()) for plugin in own_plugins(study)}


def _code_of(model: Model, fingerprints: dict[Plugin, str]) -> str:
    """What the name of a model and its alignment leaves open about its weights. It is empty for built-in ones."""
    setup = model.setup
    plugins = [setup.plugin, setup.alignment.reference]
    plugins += [getattr(setup.study, name) for name in _TRAINING_PLUGINS if name not in model.ignored_settings]
    parts = [fingerprints[plugin] for plugin in plugins if plugin in fingerprints]
    if setup.plugin.built_in not in (None, setup.plugin.name):
        parts.append(str(setup.plugin.built_in))
    return fingerprint(parts) if parts else ""


@dataclass(frozen=True, eq=False)
class Assembly:
    """The pipelines of a study or a decoder.

    Attributes:
        specs: Every combination of the settings that its model supports.
        runners: By model, and by the part of the alignment that shapes training.
        notes: What was left out, and what the models have to say.
    """

    specs: list[PipelineSpec]
    runners: dict[tuple[Plugin, AlignmentSpec], ModelRunner]
    notes: list[str]

    def runner(self, spec: PipelineSpec) -> ModelRunner:
        return self.runners[spec.model, spec.alignment.trained]

    def records(self) -> dict[str, dict[str, object]]:
        """What the study folder keeps of each pipeline, by its name."""
        records = {}
        for spec in with_their_weights(self.specs):
            runner = self.runner(spec)
            code = runner.code
            if spec.alignment.label not in (None, spec.alignment.usual_name):
                code = fingerprint(code, spec.alignment.usual_name)
            record = spec.record(runner.study, runner.model.ignored_settings, code)
            records[spec.name] = record | {"learning_rate": runner.model.learning_rate}
        return records


def _sensible(study: Study) -> tuple[list[PipelineSpec], list[str]]:
    """The combinations of the settings that make sense, and notes of the others."""
    by_obstacle: dict[str | None, list[PipelineSpec]] = {}
    for spec in all_combinations(study):
        by_obstacle.setdefault(spec.obstacle(study), []).append(spec)
    if not (specs := by_obstacle.pop(None, [])):
        raise InputError(f"no pipeline is left, since {' and '.join(map(str, by_obstacle))}; change align or finetune.")
    return specs, [
        f"Left out, since {obstacle}: {listed([spec.name for spec in left_out])}."
        for obstacle, left_out in by_obstacle.items()
    ]


def _supported(study: Study, kinds: dict[Plugin, type[Model]]) -> tuple[list[PipelineSpec], list[str]]:
    """The pipelines that their models support, and notes of the others."""
    candidates, notes = _sensible(study)
    specs, left_out = [], {model: dict[str, None]() for model in study.model}
    for spec in candidates:
        lacking = [part for part, ability in spec.needs.items() if ability not in kinds[spec.model].abilities]
        left_out[spec.model] |= dict.fromkeys(lacking)
        if not lacking:
            specs.append(spec)
    for model, parts in left_out.items():
        needed = "classical model" if "gradients" in kinds[model].abilities else "network"
        if all(spec.model != model for spec in specs):
            raise InputError(
                f"{model} is no {needed}, and so cannot take {' or '.join(parts)}; add a pipeline without that, or "
                "leave the model out."
            )
        if parts:
            notes.append(f"Left out for {model}, since it needs a {needed}: {', '.join(parts)}.")
    return specs, notes


def _check_streams(specs: list[PipelineSpec], source: AlignedDataSource) -> None:
    for spec in specs:
        needs_update = spec.alignment.timing == "adaptive" and not spec.stream.keeps_trials
        if needs_update and not source.alignments[spec.alignment.reference].has_running_update:
            raise InputError(
                f"the alignment {spec.alignment.reference.name!r} has no running update, which the update rule "
                f"{spec.stream.form} needs; set stream to exact or window, or define start, update and estimate."
            )


def assemble(
    study: Study,
    execution: Execution,
    fingerprints: dict[Plugin, str],
    source: AlignedDataSource,
    first_fold: Fold,
    store: Store,
    progress: Progress,
    dry_run: bool = False,
) -> Assembly:
    """Make and check all that will be fitted. It raises for whatever can be known to fail before training."""
    cohort: Cohort = source.cohort
    source.try_alignments(first_fold)
    context = ModelContext(len(cohort.classes), source.shape[1], source.shape[2], cohort.sfreq, study.dropout)
    kinds = {plugin: model_kind(plugin, context) for plugin in study.model}
    specs, notes = _supported(study, kinds)
    _check_streams(specs, source)
    runners = {}
    for plugin, alignment in dict.fromkeys((spec.model, spec.alignment.trained) for spec in specs):
        reference = alignment.reference
        adapter, in_epoch = source.alignments[reference], source.applies_under_jit[reference]
        align_in_epoch = adapter.apply_to_one if adapter.learns and in_epoch else None
        setup = ModelSetup(
            plugin, alignment, source.aligned_shapes[reference], cohort, study, execution, align_in_epoch
        )
        model = kinds[plugin](setup)
        own_specs = [spec for spec in specs if (spec.model, spec.alignment.trained) == (plugin, alignment)]
        model.check(adabn=any(spec.alignment.adabn for spec in own_specs))
        notes += model.notes
        runner_class = ModelRunner if model.storable else UnstorableModelRunner
        runners[plugin, alignment] = runner_class(
            model, _code_of(model, fingerprints), source, store, progress, dry_run
        )
    return Assembly(specs, runners, list(dict.fromkeys(notes)))
