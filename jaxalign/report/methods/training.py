"""The sentences on what the models learnt from, and on how the networks were trained."""

from collections.abc import Callable, Iterator

from jaxalign.config import catalogue
from jaxalign.config.training import Training
from jaxalign.report.citations import Bibliography
from jaxalign.report.methods import parts
from jaxalign.report.methods.study import Case, DescribedPipeline, DescribedStudy
from jaxalign.report.wording import joined, value_text

SAYS = (
    *("skip_artefacts", "class_weights", "mirror", "epochs", "patience", "batch_size", "batches", "batch_subjects"),
    *("batch_trials", "optimiser", "learning_rate", "weight_decay", "schedule", "loss", "augment", "validation"),
    "seeds",
)
_OPTIMISERS = {"adam": "Adam", "adamw": "AdamW"}
_BUILT_IN = {
    "optimiser": catalogue.OPTIMISERS,
    "schedule": catalogue.SCHEDULES,
    "loss": catalogue.LOSSES,
    "augment": catalogue.AUGMENTATIONS,
}
_NOUNS = {"optimiser": "optimiser", "schedule": "schedule", "loss": "loss", "augment": "augmentation"}


def _artefacts(pipeline: DescribedPipeline) -> str:
    count = pipeline.either(lambda case: case.record["artefacts"])
    if not count:
        return ""
    where = pipeline.where(lambda case: case.record["artefacts"])
    return f"trials with gross artefacts ({count} of them) were scored, but neither trained nor aligned by{where}"


def _if_it_holds(holds: Callable[[Case], object], clause: str) -> Callable[[DescribedPipeline], str]:
    return lambda pipeline: clause + pipeline.where(holds) if any(map(holds, pipeline.cases)) else ""


_class_weights = _if_it_holds(
    lambda case: case.record["class_weights"] and "class_weights" not in case.record["ignores"],
    "the classes were weighted in training by the inverse of their sizes",
)
_mirroring = _if_it_holds(
    lambda case: case.record["mirrored"],
    "models were also trained on mirror images of the trials, with the left and right channels and classes swapped",
)


def _name(case: Case, part: str) -> str:
    """Empty for a part that it lacks. The setting `segments` brings its augmentation without naming it."""
    if part == "augment" and not case.settings[part] and part in case.record["arguments"]:
        return "recombine-segments"
    return case.settings[part] or ""


def _is_own(case: Case, part: str) -> bool:
    return parts.without_arguments(_name(case, part)) not in ("", *_BUILT_IN[part])


def _part(pipeline: DescribedPipeline, part: str, frame: str, bibliography: Bibliography) -> str:
    """With its arguments. A built-in one has its name in the `frame`."""

    def method(case: Case) -> object:
        return parts.without_arguments(_name(case, part)), case.record["described"].get(part)

    phrases = []
    for with_it in pipeline.split_by(method):
        cases = with_it.cases
        name = parts.without_arguments(_name(cases[0], part))
        if not name:
            continue
        if _is_own(cases[0], part):
            phrase = parts.own_method(with_it, part, _NOUNS[part], _name(cases[0], part), bibliography)
            phrases.append(phrase.replace(f"the {part} own", f"a ready-made {part}", 1) if name == "own" else phrase)
        else:
            phrase = frame.format(_OPTIMISERS.get(name, name)) + parts.users_words(with_it, part, bibliography)
            phrases.append(phrase + parts.with_arguments(parts.arguments(with_it, part)))
    return joined(phrases, "or")


def _learning_rate(case: Case) -> str:
    rate = case.settings["learning_rate"] or case.record["learning_rate"]
    return value_text(rate) if rate else "at the network's default"


def _was_set(case: Case, setting: str) -> bool:
    """A study refuses a setting that would not reach the optimiser. So one that is not at its default did."""
    return case.settings[setting] != Training().as_json()[setting]


def _printed_optimiser(case: Case) -> str:
    name = _name(case, "optimiser")
    return case.record.get("printed", {}).get("optimiser") or case.run.config["own_code"].get(name, name)


def _may_be_ready_made(case: Case) -> bool:
    """A record does not say what the user's import path or instance stands for."""
    if not _is_own(case, "optimiser") or case.record["arguments"].get("optimiser"):
        return False
    is_a_function = _printed_optimiser(case).isidentifier() and _printed_optimiser(case).islower()
    return not (is_a_function or any(_was_set(case, name) for name in ("learning_rate", "weight_decay", "schedule")))


def _rate_and_decay(pipeline: DescribedPipeline, bibliography: Bibliography) -> str:
    """The user's own schedule has its own rate, unless it was given one."""
    cases = [case for case in pipeline.cases if not _is_own(case, "schedule") or _was_set(case, "learning_rate")]
    details = [f"learning rate {joined(map(_learning_rate, cases), 'or')}"] if cases else []
    details.append(_part(pipeline, "schedule", "{} schedule", bibliography))
    details.append(f"weight decay {pipeline.setting('weight_decay')}")
    text = "; ".join(details)
    if any(map(_may_be_ready_made, pipeline.cases)):
        return f"{text}; each if it takes one"
    takes_decay = any(not _is_own(case, "optimiser") or _was_set(case, "weight_decay") for case in pipeline.cases)
    return text if takes_decay else f"{text} if it takes one"


def _optimiser(pipeline: DescribedPipeline, bibliography: Bibliography) -> str:
    """A transformation of optax, which prints as `own`, has its own rate, schedule and decay. A function gets ours."""
    phrases = []
    for with_it in pipeline.split_by(lambda case: _is_own(case, "optimiser") and _printed_optimiser(case)):
        name = _part(with_it, "optimiser", "{}", bibliography)
        is_ready_made = _printed_optimiser(with_it.cases[0]) == "own"
        phrases.append(name if is_ready_made else f"{name} ({_rate_and_decay(with_it, bibliography)})")
    return joined(phrases, "or")


def _batches(case: Case) -> str:
    settings = case.settings
    by_session = {"latent", "cholesky"} & set(case.record["methods"]) or "batch_size" in case.record["ignores"]
    if settings["batches"] == "mixed" and not by_session:
        return f"{settings['batch_size']} trials"
    kind = "class-balanced sets" if settings["batches"] == "balanced" else "sets"
    return f"{settings['batch_subjects']} {kind} of {settings['batch_trials']} trials from one session each"


def _patience(case: Case) -> int | None:
    """None if training could not stop early."""
    settings = case.settings
    return settings["patience"] if settings["validation"] and settings["patience"] < settings["epochs"] else None


def _budget(pipeline: DescribedPipeline, bibliography: Bibliography) -> str:
    epochs = pipeline.setting("epochs")
    at_most = "at most " if pipeline.either(_patience) else ""
    unit = "epoch" if epochs == "1" else "epochs"
    return f"networks were trained by {_optimiser(pipeline, bibliography)} for {at_most}{epochs} {unit}"


def _loss(pipeline: DescribedPipeline, bibliography: Bibliography) -> str:
    return f"the loss was {_part(pipeline, 'loss', '{}', bibliography)}"


def _augmentation(pipeline: DescribedPipeline, bibliography: Bibliography) -> str:
    method = _part(pipeline, "augment", "{}", bibliography)
    if not method:
        return ""
    return f"each batch was augmented by {method}{pipeline.where(lambda case: _name(case, 'augment'))}"


def _validation(pipeline: DescribedPipeline) -> str:
    if not any(case.settings["validation"] for case in pipeline.cases):
        return ""
    shares = pipeline.either(lambda case: f"{100 * case.settings['validation']:g}%")
    return f"we kept {shares} of the training trials for validation"


def _stopping(pipeline: DescribedPipeline) -> str:
    patience = pipeline.either(_patience)
    if not patience:
        return ""
    return f"training stopped after {patience} epochs without a lower validation loss{pipeline.where(_patience)}"


def _seeds(pipeline: DescribedPipeline) -> str:
    seeds = pipeline.setting("seeds") if pipeline.uses("seeds") else "1"
    if seeds == "1":
        return "each fold was trained with one seed" if pipeline.is_network else ""
    return f"each fold was trained with {seeds} seeds"


def sentences(study: DescribedStudy) -> Iterator[str]:
    yield from study.tell(study.pipelines, _artefacts, _class_weights, _mirroring)
    yield from study.tell(
        study.networks,
        lambda pipeline: _budget(pipeline, study.bibliography),
        lambda pipeline: f"a batch held {pipeline.either(_batches)}",
        lambda pipeline: _loss(pipeline, study.bibliography),
        lambda pipeline: _augmentation(pipeline, study.bibliography),
        _validation,
        _stopping,
    )
    yield from study.tell(study.pipelines, _seeds)
