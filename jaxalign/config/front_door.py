"""From flat keywords to values. Behind this module, a method has its arguments and a pipeline has its settings."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

from jaxalign.config import binding, limits, paths
from jaxalign.config.adaptation import FineTuning, UpdateRule
from jaxalign.config.alignment import Grouping
from jaxalign.config.arguments import Arguments, as_json
from jaxalign.config.catalogue import AUGMENTATION, LOSS
from jaxalign.config.execution import Execution
from jaxalign.config.given_pipeline import GivenPipeline, with_arguments_of_objects
from jaxalign.config.keywords import DesignKeywords, Keywords
from jaxalign.config.labels import refuse_mixing_alignments, told_apart
from jaxalign.config.method import Method, as_method
from jaxalign.config.options import divide
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.config.pipeline_keywords import LISTS, SHORTHANDS, TRAINING_SHORTHANDS, PipelineKeywords, TrainingKeywords
from jaxalign.config.protocol import Protocol
from jaxalign.config.recipes import RECIPES
from jaxalign.config.search import OF_A_JOB, Search
from jaxalign.config.start import Starting
from jaxalign.config.study import BY_ALIGNMENT, Combination, Study
from jaxalign.config.training import Preparation, Training
from jaxalign.errors import InputError

_USUAL_CALIBRATION = 24
_SEARCHES = {"search_rate": "learning_rate", "search_decay": "weight_decay"}
_SMOOTHED = as_method(LOSS, "smoothed-cross-entropy")
_RECOMBINED = as_method(AUGMENTATION, "recombine-segments")


# Keywords over their defaults


def _replaced_by(values: Mapping[str, Any]) -> set[str]:
    """The keywords whose place these values take, beside their own."""
    own = Training(**{name: values[name] for name in ("optimiser", "schedule") if name in values})
    grid = PipelineKeywords.parsed("search", values.get("search")) or {}
    replaced = set()
    if values.get("search_rate") or "learning_rate" in grid or own.schedule.is_own:
        replaced |= {"learning_rate"}
    if own.optimiser.is_own:
        replaced |= {"learning_rate", "weight_decay", "schedule"}
    return replaced


def over(defaults: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """The values, and those defaults whose place no value takes."""
    replaced = _replaced_by(values)
    return {name: value for name, value in defaults.items() if name not in replaced} | dict(values)


def recipe_in(values: Mapping[str, Any]) -> str | None:
    return DesignKeywords(recipe=values.get("recipe")).recipe


def _decodes_trial_by_trial(values: Mapping[str, Any]) -> bool:
    alignments = list(Keywords.parsed("align", values["align"])) if "align" in values else []
    for pipeline in Keywords.parsed("pipelines", values.get("pipelines")) or ():
        alignments += pipeline.settings.get("align", ())
    return any(alignment.is_adaptive for alignment in alignments)


def completed(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values, over those of the recipe that they name. Some settings imply others."""
    recipe = recipe_in(values)
    defaults = dict(RECIPES[recipe] if recipe else {})
    if values.get("pipelines"):  # they are rivals, and not the parts of the recipe's vote
        defaults.pop("combine", None)
    found = over(defaults, values)
    if _decodes_trial_by_trial(found):
        found.setdefault("causal", True)
    if values.get("folds") is not None:
        found.setdefault("protocol", "k-fold")
    return found


def _with_folds_as_a_keyword(keywords: Keywords) -> Keywords:
    """A folder records a built-in protocol by its bare name, however its folds were given."""
    if keywords.protocol.is_own:
        return keywords
    arguments = {**keywords.protocol.arguments, **_of_the_protocol(keywords.by_path)}
    if not arguments:
        return keywords
    keywords.protocol.check_arguments(arguments)
    return dataclasses.replace(keywords, protocol=keywords.protocol.source, folds=arguments["folds"])


def read_keywords(values: Mapping[str, Any]) -> tuple[Keywords, Execution]:
    """Parse and check all that can be without the data and the code of the methods."""
    values = completed(values)
    by_path = {paths.normalised(name): value for name, value in values.items() if paths.is_argument(name)}
    flat = {name: value for name, value in values.items() if not paths.is_argument(name)}
    keywords, execution = divide(flat, Keywords, Execution)
    keywords = _with_folds_as_a_keyword(dataclasses.replace(keywords, by_path=Arguments(by_path)))
    methods = [*keywords.model, *(alignment.method for alignment in keywords.align)]
    if any(isinstance(method.source, GivenPipeline) for method in methods):
        raise InputError("got a jaxalign.Pipeline as a model or an alignment; pass it in pipelines.")
    outline_of(keywords)
    return keywords, execution


# Keywords as values


def training_of(keywords: TrainingKeywords) -> Training:
    training = keywords.section(Training)
    if keywords.label_smoothing is not None:
        if training.loss.is_own:
            raise InputError("label_smoothing applies to cross-entropy; smooth inside your loss, and leave it out.")
        arguments = {"smoothing": keywords.label_smoothing, **training.loss.arguments}
        training = dataclasses.replace(training, loss=dataclasses.replace(_SMOOTHED, arguments=arguments))
    if keywords.segments is not None:
        augment = training.augment or _RECOMBINED
        if augment.built_in != _RECOMBINED.built_in:
            raise InputError("segments and augment are two augmentations; leave one out.")
        arguments = {"segments": keywords.segments, **augment.arguments}
        training = dataclasses.replace(training, augment=dataclasses.replace(augment, arguments=arguments))
    return training


def _search_of(keywords: PipelineKeywords) -> Search:
    grid = dict(keywords.search or {})
    for keyword, path in _SEARCHES.items():
        if getattr(keywords, keyword) and path in grid:
            raise InputError(f"{keyword} and search both name {path}; leave one out.")
        if getattr(keywords, keyword):
            grid[path] = getattr(keywords, keyword)
    if keywords.learning_rate and "learning_rate" in grid:
        raise InputError("learning_rate and search_rate are both set; leave one out.")
    return Search(grid=Arguments(grid), folds=keywords.search_folds, choose_by=keywords.choose_by)


def _shared_fields(keywords: PipelineKeywords) -> dict[str, Any]:
    """What all the pipelines of these keywords have in common."""
    return {
        "grouping": keywords.section(Grouping),
        "preparation": keywords.section(Preparation),
        "training": training_of(keywords),
        "starting": keywords.section(Starting),
        "search": _search_of(keywords),
        "seeds": keywords.seeds,
        "mc_dropout": keywords.mc_dropout,
    }


def _shorthands(keywords: PipelineKeywords) -> dict[str, Any]:
    """By their paths, the arguments that flat keywords give."""
    changed = [name for name in SHORTHANDS if getattr(keywords, name) != getattr(PipelineKeywords, name)]
    return {SHORTHANDS[name]: getattr(keywords, name) for name in changed}


def _takes_shorthand(pipeline: PipelineSpec, path: str) -> bool:
    """A flat keyword overrides nothing that the user has set on an object.

    So of the user's own code, only a network's class or function takes one, and only `dropout`.
    """
    part = pipeline.parts.get(paths.part_and_name(path)[0])
    if not isinstance(part, Method) or not part.is_own:
        return pipeline.takes(path)
    if path != SHORTHANDS["dropout"] or not binding.is_function_or_class(part.code()):
        return False
    return "dropout" in part.resolved_arguments()


def _with_shorthands(pipeline: PipelineSpec, shorthands: Mapping[str, Any]) -> PipelineSpec:
    """An argument that the pipeline has or searches goes before them."""
    taken = {*pipeline.given_arguments, *pipeline.search.grid}
    values = {
        path: value for path, value in shorthands.items() if path not in taken and _takes_shorthand(pipeline, path)
    }
    return pipeline.with_values(values) if values else pipeline


def _combinations(keywords: PipelineKeywords, ensemble: Iterable[int]) -> list[PipelineSpec]:
    """A pipeline for each combination of the lists, whether or not its model can do what it needs."""
    shared = _shared_fields(keywords)
    # These arguments belong to no method's code, so they can be given at once.
    after_training = {
        path: value
        for path, value in _shorthands(keywords).items()
        if paths.part_and_name(path)[0] in paths.AFTER_TRAINING and path not in keywords.by_path
    }
    found = []
    for model, alignment, donors in itertools.product(keywords.model, keywords.align, keywords.donors):
        streams = keywords.stream if alignment.is_adaptive else [UpdateRule()]
        for stream, finetune, voters in itertools.product(streams, keywords.finetune, (0, *ensemble)):
            pipeline = PipelineSpec(
                model=model,
                alignment=alignment,
                donors=donors if isinstance(donors, int) else None,
                stream=stream,
                finetune=finetune,
                voters=voters,
                **shared,
            )
            found.append(_with_shorthands(pipeline, after_training))
    return found


def _keywords_of(given: GivenPipeline, keywords: Keywords) -> PipelineKeywords:
    """Its own, over those of the study."""
    own = {name: value for name, value in given.settings.items() if not paths.is_argument(name)}
    defaults = keywords.section(PipelineKeywords).values()
    settled = {SHORTHANDS.get(name, name) for name in given.settings}
    swept = Arguments({path: value for path, value in keywords.by_path.items() if path not in settled})
    if "loss" in own:
        del defaults["label_smoothing"]
    if not own.get("start", keywords.start):
        del defaults["freeze"]
    if "augment" in own:
        del defaults["segments"]
    if own.keys() & {"search", *_SEARCHES}:
        for name in ("search", *_SEARCHES):
            del defaults[name]
    else:
        grid = {path: values for path, values in _search_of(keywords).grid.items() if path not in settled}
        defaults |= dict.fromkeys(_SEARCHES) | {"search": grid or None}
    return PipelineKeywords(**over(defaults, own), by_path=swept)


def _with_label(pipeline: PipelineSpec, given: GivenPipeline, keywords: PipelineKeywords) -> PipelineSpec:
    """If the study's lists make several pipelines of the given one, each label also names its value of those."""
    if given.label is None:
        return dataclasses.replace(pipeline, own_settings=given.settings)
    words = [given.label]
    if len(keywords.model) > 1:
        words.append(str(pipeline.model))
    if len(keywords.align) > 1:
        words.append(str(pipeline.alignment))
    has_variants = any(len(values) > 1 for values in (keywords.stream, keywords.finetune, keywords.donors))
    if has_variants or pipeline.voters:
        words.append(pipeline.variant)
    return dataclasses.replace(pipeline, label=" ".join(words).strip(), own_settings=given.settings)


def _check_stream(keywords: PipelineKeywords, pipelines: Iterable[PipelineSpec], named: Iterable[str]) -> None:
    """Raise if one of the `named` keywords for update rules could have no effect on these pipelines."""
    rules = [pipeline.stream for pipeline in pipelines if pipeline.alignment.is_adaptive]
    if "stream" in named and keywords.stream != (UpdateRule(),) and not rules:
        raise InputError("stream applies to adaptive pipelines; add adaptive to align.")
    for name, path in SHORTHANDS.items():
        part, argument = paths.part_and_name(path)
        is_changed = name in named and part == "stream" and path in _shorthands(keywords)
        if is_changed and not any(rule.takes(argument) for rule in (*rules, *keywords.stream, UpdateRule())):
            (word,) = [word for word, names in UpdateRule.arguments_by_word().items() if argument in names]
            raise InputError(f"{name} applies to {word}; add that to stream, or leave {name} out.")


def _refuse_two_values(given: GivenPipeline, keywords: PipelineKeywords) -> None:
    """A method's name shows the arguments in its brackets, so no setting of the pipeline may give them others."""
    parts: dict[str, Any] = {
        "model": keywords.model,
        "align": [alignment.method for alignment in keywords.align],
        "stream": keywords.stream,
        "finetune": keywords.finetune,
        **{name: [getattr(keywords, name)] for name in paths.OF_TRAINING},
    }
    for name in given.settings:
        first_word, argument = paths.part_and_name((SHORTHANDS | TRAINING_SHORTHANDS).get(name, name))
        for part in filter(None, parts.get(first_word, ())):
            if argument in part.arguments:
                raise InputError(f"a pipeline sets {name}, and {part} has that argument already; leave one out.")


def _outlines(keywords: Keywords) -> list[tuple[PipelineSpec, PipelineKeywords]]:
    """Every pipeline, before the code of its methods is asked which arguments it has, with its keywords."""
    ensemble = keywords.ensemble or ()
    listed = with_arguments_of_objects(keywords.pipelines or (), varied=[*keywords.by_path, *(keywords.search or ())])
    each = [(given, _keywords_of(given, keywords)) for given in listed]
    lists = [own for _, own in each] or [keywords]
    count = sum(math.prod(len(getattr(own, name)) for name in LISTS) for own in lists) * (1 + len(ensemble))
    limits.check_count(count, limits.MOST_PIPELINES, "pipelines", "compare fewer at once")
    if keywords.freeze and each and not any(own.start for _, own in each):
        raise InputError("freeze keeps the weights of a start; set start, or leave freeze out.")
    if not each:
        return [(pipeline, keywords) for pipeline in _combinations(keywords, ensemble)]
    found = []
    for given, own in each:
        pipelines = [_with_label(pipeline, given, own) for pipeline in _combinations(own, ensemble)]
        _refuse_two_values(given, own)
        _check_stream(own, pipelines, given.settings)
        found += [(pipeline, own) for pipeline in pipelines]
    named = told_apart([pipeline for pipeline, _ in found])
    return list(zip(named, (own for _, own in found), strict=True))


def _changing(by_path: Mapping[str, Any]) -> dict[str, Any]:
    return {path: value for path, value in by_path.items() if not paths.is_default(value)}


def _of_the_protocol(by_path: Mapping[str, Any]) -> dict[str, Any]:
    arguments = {}
    for path, value in _changing(by_path).items():
        part, name = paths.part_and_name(path)
        if part == paths.PROTOCOL:
            arguments[name] = value
    return arguments


def _protocol_of(keywords: Keywords, pipelines: Iterable[PipelineSpec]) -> Protocol:
    method = keywords.protocol
    arguments = {**method.arguments, **_of_the_protocol(keywords.by_path)}
    if keywords.folds:
        if method.is_own or not method.takes("folds"):
            raise InputError(
                "folds applies to the protocol k-fold or within-subject; choose one of those, or leave folds out."
            )
        arguments["folds"] = keywords.folds
    if keywords.drop_spare and isinstance(keywords.align_by, str):
        raise InputError("drop_spare needs groups of one size; set align_by to a number of trials.")
    calibration = keywords.calibration
    if calibration is None:
        calibrates = any(pipeline.calibrates for pipeline in pipelines)
        calibration = _USUAL_CALIBRATION if calibrates and not keywords.calibration_sessions else 0
    return Protocol(
        method=dataclasses.replace(method, arguments=arguments),
        targets=keywords.targets,
        training_subjects=keywords.training_subjects,
        calibration_trials=calibration,
        calibration_sessions=keywords.calibration_sessions,
        whole_groups_of=int(keywords.align_by) if keywords.drop_spare else None,
        scores_people=keywords.score_by == "person",
    )


def _defaults_of(keywords: Keywords) -> dict[str, Any]:
    """What a pipeline without settings of its own has."""
    shared = _shared_fields(keywords)
    starting = shared.pop("starting")  # `freeze` may be meant for the starts of listed pipelines
    plain = PipelineSpec(model=keywords.model[0], **shared)
    fine_tuning = {f"finetune.{name}": value for name, value in FineTuning().values().items()}
    settings = plain.settings | starting.values()
    return settings | fine_tuning | _shorthands(keywords) | {"search": plain.search.only(OF_A_JOB).grid}


def _study(keywords: Keywords, pipelines: list[PipelineSpec]) -> Study:
    combination = Combination(keywords.combine == BY_ALIGNMENT, keywords.combine_only)
    return Study(
        selection=keywords.for_loading(),
        protocol=_protocol_of(keywords, pipelines),
        pipelines=tuple(pipelines),
        defaults=_defaults_of(keywords),
        combination=combination if keywords.combine else None,
        pipelines_count_alike=keywords.vote == "pipelines",
        primary=keywords.primary or (),
        analyses=keywords.analyse or (),
        context=keywords.context,
    )


def outline_of(keywords: Keywords) -> Study:
    """The study without what depends on the code of its methods. Making it imports neither that code nor JAX."""
    pipelines = [pipeline for pipeline, _ in _outlines(keywords)]
    _check_stream(keywords, pipelines, PipelineKeywords.names())
    return _study(keywords, pipelines)


# Arguments, for the methods that have them


def _is_settled(pipeline: PipelineSpec, path: str) -> bool:
    """Whether the pipeline gives that argument a value itself, which then goes before what the study says of it."""
    own = {SHORTHANDS.get(name, name) for name in pipeline.own_settings}
    return path.replace(".", "__") in {one.replace(".", "__") for one in (*own, *pipeline.given_arguments)}


def _has_own_search(pipeline: PipelineSpec) -> bool:
    return bool(pipeline.own_settings.keys() & {"search", *_SEARCHES})


def _require_a_taker(path: str, pipelines: list[PipelineSpec], use: str) -> None:
    takers = [pipeline for pipeline in pipelines if pipeline.takes(path) and not _is_settled(pipeline, path)]
    if use == "swept" and takers and all(path in pipeline.search.grid for pipeline in takers):
        raise InputError(f"{path} is both searched and swept; leave one out.")
    if takers:
        return
    if any(pipeline.takes(path) for pipeline in pipelines):
        raise InputError(f"{path} is both set and {use}; leave one out.")
    part, name = paths.part_and_name(path)
    methods = dict.fromkeys(pipeline.parts[part] for pipeline in pipelines if part in pipeline.parts)
    if len(methods) == 1:
        next(iter(methods)).check_arguments([name])
    each = [f"{method} has {', '.join(method.resolved_arguments()) or 'none'}" for method in methods]
    raise InputError(f"no pipeline has the argument {path}: {'; '.join(each) or f'none has any {part}'}.")


def _with_arguments(pipeline: PipelineSpec, keywords: PipelineKeywords, swept: Mapping[str, Any]) -> PipelineSpec:
    def is_open(path: str) -> bool:
        return pipeline.takes(path) and not _is_settled(pipeline, path)

    grid = pipeline.search.grid
    if _has_own_search(pipeline):
        for path in filter(paths.is_argument, grid):
            _require_a_taker(path, [pipeline], "searched")
    search = pipeline.search.only(path for path in grid if not paths.is_argument(path) or is_open(path))
    values = {path: value for path, value in swept.items() if is_open(path) and path not in search.grid}
    own = {path: value for path, value in pipeline.own_settings.items() if paths.is_argument(path)}
    in_brackets = [path for path in pipeline.given_arguments if paths.part_and_name(path)[0] in ("model", "align")]
    beyond_reach = [*in_brackets, *search.grid, *(path for path in swept if path not in values)]
    pipeline = _with_shorthands(pipeline.with_values(_changing(values) | own), _shorthands(keywords))
    return dataclasses.replace(pipeline, search=search, beyond_reach=tuple(beyond_reach))


def study_of(keywords: Keywords) -> Study:
    """The study, with every argument given to the methods that have it. This imports their code."""
    outlines = _outlines(keywords)
    pipelines = [pipeline for pipeline, _ in outlines]
    swept = {path: value for path, value in keywords.by_path.items() if not path.startswith(paths.PROTOCOL)}
    for path in swept:
        _require_a_taker(path, pipelines, "swept")
    for path in filter(paths.is_argument, keywords.search or ()):
        _require_a_taker(path, pipelines, "searched")
    study = _study(keywords, [_with_arguments(pipeline, own, swept) for pipeline, own in outlines])
    for method in study.methods:
        method.load()
    if study.combination is not None and study.combination.by_alignment:
        refuse_mixing_alignments(study.pipelines)
    return study


def own_keywords(pipeline: PipelineSpec) -> dict[str, Any]:
    """As JSON, what a listed pipeline has in place of the study's keywords."""
    own = dict(as_json(pipeline.own_settings))
    replaced = _replaced_by(pipeline.own_settings)
    training = pipeline.training.as_json()
    return {name: training[name] for name in sorted(replaced)} | own


def ignored_keywords(pipeline: PipelineSpec, keywords: Keywords, ignored_by_model: Iterable[str]) -> list[str]:
    """The flat keywords that have no effect on the pipeline. `ignored_by_model` names settings of its sections."""
    ignored = list(ignored_by_model)
    if "loss" in ignored:
        ignored += ["label_smoothing", "segments"]
    ignored += [keyword for keyword, path in _SEARCHES.items() if path in ignored]
    ignored += [
        name
        for name, path in SHORTHANDS.items()
        if path in pipeline.beyond_reach or not _takes_shorthand(pipeline, path)
    ]
    if not pipeline.alignment.is_adaptive:
        ignored.append("stream")
    if not pipeline.alignment.aligns_input:
        ignored += ["robust"] if keywords.drop_spare else ["robust", "align_by"]
    if not pipeline.search.grid:
        ignored += ["search", "search_folds"]
    if not (pipeline.voters or pipeline.donors or pipeline.search.grid):
        ignored.append("choose_by")
    if not pipeline.calibrates:
        ignored.append("calibration")
    for path in keywords.by_path:
        part = paths.part_and_name(path)[0]
        if part != paths.PROTOCOL and (part in ignored or path in pipeline.beyond_reach):
            ignored.append(path)
    return list(dict.fromkeys(ignored))
