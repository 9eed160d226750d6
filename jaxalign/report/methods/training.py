"""The sentences on what the models learnt from, and on how the networks were trained."""

from collections.abc import Callable, Iterator

from jaxalign.config import catalogue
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
    return f"trials with gross artefacts ({count} of them) were scored, but entered no training and no alignment{where}"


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


def _takes(case: Case, setting: str) -> bool:
    """Whether it reached the optimiser. An older record does not say, so only what is certain counts there."""
    if "optimiser_ignores" in case.record:
        return setting not in case.record["optimiser_ignores"]
    return not (_is_own(case, "optimiser") or (setting == "learning_rate" and _is_own(case, "schedule")))


def _rate_and_decay(pipeline: DescribedPipeline, bibliography: Bibliography) -> str:
    rate = pipeline.either(lambda case: _takes(case, "learning_rate") and _learning_rate(case))
    decay = pipeline.either(lambda case: _takes(case, "weight_decay") and value_text(case.settings["weight_decay"]))
    details = [f"learning rate {rate}"] if rate else []
    if any(_takes(case, "schedule") for case in pipeline.cases):
        details.append(_part(pipeline, "schedule", "{} schedule", bibliography))
    if decay:
        details.append(f"weight decay {decay}")
    return f" ({'; '.join(details)})" if details else ""


def _optimiser(pipeline: DescribedPipeline, bibliography: Bibliography) -> str:
    phrases = []
    for with_it in pipeline.split_by(lambda case: _is_own(case, "optimiser") and _name(case, "optimiser")):
        phrases.append(_part(with_it, "optimiser", "{}", bibliography) + _rate_and_decay(with_it, bibliography))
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
    unit = "subjects" if pipeline.cases[0].run.scores_people else "trials"
    chooses = pipeline.either(_patience) or any(case.settings["keep"] != "last" for case in pipeline.cases)
    weights = "" if chooses else ", but scored the weights of the last epoch"
    return f"we kept {shares} of the training {unit} for validation{weights}"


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
