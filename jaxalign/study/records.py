"""What a study folder or a decoder records of its methods and pipelines, so that no report takes a name apart."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxalign.config import binding, brackets, front_door
from jaxalign.config.arguments import as_json
from jaxalign.config.keywords import Keywords
from jaxalign.config.method import Method, default_name
from jaxalign.config.pipeline import Part, PipelineSpec, with_their_stages
from jaxalign.config.study import Study
from jaxalign.config.user_code import without_partial
from jaxalign.models.building import USUAL_DROPOUT
from jaxalign.pipeline.assembly import Assembly
from jaxalign.pipeline.cohort import Fold
from jaxalign.pipeline.fingerprint import fingerprint
from jaxalign.pipeline.network_model import usual_values
from jaxalign.pipeline.runner import ModelRunner
from jaxalign.pipeline.start_file import opened
from jaxalign.training.optimisers import Optimiser

Record = dict[str, Any]

_LONGEST_TEXT = 500


def _text_of(method: Method) -> str:
    """A line for the report. It is never parsed or imported."""
    code = method.source
    if method.import_path:
        return method.import_path
    shows_its_values = hasattr(code, "get_params") or dataclasses.is_dataclass(code) or hasattr(code, "get_n_splits")
    if shows_its_values and not binding.is_function_or_class(code):
        return brackets.written(method.load())[:_LONGEST_TEXT]
    return default_name(code)


def own_code(study: Study) -> dict[str, str]:
    """By name, the user's methods as they were given, before any search."""
    return {method.name: _text_of(method) for method in study.methods if method.is_own}


def _is_a_step(value: Any) -> bool:
    """Of a scikit-learn pipeline, whose own parameters are listed beside it."""
    if isinstance(value, list | tuple):
        return any(_is_a_step(item) for item in value)
    return hasattr(value, "get_params")


def _arguments_of(part: Part, offered: Mapping[str, Any]) -> Record:
    """`offered` holds the values that take the place of its defaults."""
    arguments = part.resolved_arguments()
    arguments |= {name: value for name, value in offered.items() if name in arguments and name not in part.arguments}
    return {
        name: as_json(value)
        for name, value in arguments.items()
        if name in part.arguments or not (value is binding.REQUIRED or _is_a_step(value))
    }


def _used_parts(pipeline: PipelineSpec, runner: ModelRunner) -> dict[str, Part]:
    return {name: part for name, part in pipeline.parts.items() if name not in runner.model.ignored_settings}


def _offered_to_model(runner: ModelRunner) -> Mapping[str, Any]:
    model = runner.model
    offered = dict(usual_values(model.method, model.setup.for_one_subject))
    if model.method.resolved_arguments().get("dropout") is binding.REQUIRED:
        offered["dropout"] = USUAL_DROPOUT
    return offered


def arguments_by_part(pipeline: PipelineSpec, runner: ModelRunner) -> Record:
    """Every argument of every method that an ordinary pipeline uses, given or not."""
    found = {}
    for name, part in _used_parts(pipeline, runner).items():
        found[name] = _arguments_of(part, _offered_to_model(runner) if part is pipeline.model else {})
    return found


def _for_a_paper(method: Method) -> dict[str, str | None]:
    """Its description and its citation. The user's code may carry them as attributes."""
    code = without_partial(method.code()) if method.is_own else None
    found = {}
    for name in ("description", "citation"):
        text = getattr(method, name) or getattr(code, name, None)
        found[name] = text if isinstance(text, str) else None
    return found


def _words(pipeline: PipelineSpec) -> list[str]:
    """The built-in methods in it, by the words of the settings."""
    alignment = pipeline.alignment
    words = [pipeline.model.built_in]
    if alignment.aligns_input:
        words.append(alignment.method.built_in)
    if not alignment.is_offline:
        words.append(alignment.timing)
    if pipeline.finetune.is_used:
        words.append(pipeline.finetune.form)
    words += alignment.inside
    if pipeline.stream.updates_weights:
        words.append(pipeline.stream.form)
    if pipeline.voters:
        words.append("ensemble")
    return [word for word in words if word is not None]


def _code_of(pipeline: PipelineSpec, runner: ModelRunner) -> str:
    """The fingerprint of what its name leaves open, or nothing."""
    alignment = pipeline.alignment
    if alignment.label in (None, alignment.usual_name):
        return runner.code
    return fingerprint(runner.code, alignment.stored_name)


def _what_it_did(assembly: Assembly, pipeline: PipelineSpec) -> Record:
    """Where the candidates of a search differ, this says what any of them did."""
    folds: Sequence[Fold] = assembly.folds
    trained = np.unique(np.concatenate([fold.train for fold in folds]))
    class_sizes = [np.bincount(assembly.source.cohort.labels[fold.train]) for fold in folds]
    trainings = {one.training for one in pipeline.candidates}
    cohorts = {assembly.runner(one).cohort for one in pipeline.candidates}
    return {
        "mirrored": any(cohort.mirror is not None for cohort in cohorts),
        "class_weights": not assembly.source.cohort.predicts_numbers
        and any(training.weighs_classes(sizes) for training in trainings for sizes in class_sizes),
        "artefacts": max(len(trained) - len(cohort.without_artefacts(trained)) for cohort in cohorts),
    }


def _start_of(assembly: Assembly, pipeline: PipelineSpec) -> Record:
    """Empty unless it takes something from a start. Under a search, the layers are those of the first candidate."""
    start = pipeline.starting.start
    if start is None:
        return {}
    weights = assembly.runner(pipeline).model.describe_start(assembly.seeds(pipeline))
    takes_alignment = any(assembly.source.takes_from_start(one.input) for one in pipeline.candidates)
    if not (weights or takes_alignment):
        return {}
    file = opened(start)
    described = {
        "name": str(start),
        "file": start.title,
        "sha256": start.digest,
        "data": file.header.get("origin", {}).get("data", {}).get("name"),
        "classes": file.classes,
        "people": file.seen.people,
        "knows_its_people": file.seen.is_complete,
        "alignment_kept": takes_alignment,
        "weights": weights or None,
    }
    return {"start": described}


def _record(assembly: Assembly, pipeline: PipelineSpec, keywords: Keywords) -> Record:
    runner = assembly.runner(pipeline)
    first = pipeline.candidate(pipeline.search.first_point)
    parts = _used_parts(first, runner)
    ignored = list(runner.model.ignored_settings)
    if all(assembly.source.adapter(one.input).gives_unit_power for one in pipeline.candidates):
        ignored.append("baseline_scale")
    given = {name: part for name, part in _used_parts(pipeline, runner).items() if isinstance(part, Method)}
    for_a_paper = {name: _for_a_paper(part) for name, part in parts.items() if isinstance(part, Method)}
    return {
        "model": pipeline.model.name,
        "alignment": pipeline.alignment.method.name,
        "methods": _words(pipeline),
        "timing": pipeline.alignment.timing,
        "aligned": not pipeline.alignment.does_nothing,
        "own_model": pipeline.model.is_own,
        "own_alignment": pipeline.alignment.method.is_own,
        "code": _code_of(pipeline, runner),
        "ignores": front_door.ignored_keywords(pipeline, keywords, ignored),
        "learning_rate": runner.model.learning_rate,
        "optimiser_ignores": list(Optimiser.of(first.training).unused) if runner.model.default_rate else [],
        "seeds": len(assembly.seeds(pipeline)),
        "settings": front_door.own_keywords(pipeline),
        "arguments": arguments_by_part(first, runner),
        "changed": [path for path in pipeline.given_arguments if path.partition(".")[0] in parts],
        "search": as_json(pipeline.search.grid),
        "described": {name: texts for name, texts in for_a_paper.items() if any(texts.values())},
        "printed": {name: _text_of(method) for name, method in given.items() if method.is_own},
        **_what_it_did(assembly, pipeline),
        **_start_of(assembly, pipeline),
    }


def pipeline_records(assembly: Assembly, keywords: Keywords) -> dict[str, Record]:
    """By name, of the pipelines and of the stages that their learning curves and choices are listed under."""
    scored = {pipeline.name for pipeline in assembly.pipelines}
    return {
        name: _record(assembly, pipeline, keywords) | {"scored": name in scored}
        for name, pipeline in with_their_stages(assembly.pipelines).items()
    }


def _under_the_folders_settings(method: Method, first_word: str, defaults: Mapping[str, Any]) -> Method:
    """The built-in method without the arguments that a job's name would hold."""
    usual = defaults.get(first_word)
    if isinstance(usual, Method) and usual.built_in == method.built_in:
        return usual
    given = {name: defaults.get(f"{first_word}.{name}") for name in method.resolved_arguments()}
    return dataclasses.replace(method, arguments={name: value for name, value in given.items() if value is not None})


def default_arguments(study: Study, assembly: Assembly) -> dict[str, Record]:
    """By the kind and the name of each built-in method, the arguments that it has unless a job's name says otherwise.

    A study folder keeps these, so that it is never resumed with others after a default has changed.
    The optimisers are optax's, whose version the folder records.
    """
    found = {}
    for candidate in assembly.candidates:
        runner = assembly.runner(candidate)
        for first_word, part in candidate.parts.items():
            if not isinstance(part, Method) or part.is_own or first_word == "optimiser":
                continue
            is_the_model = part is candidate.model
            method = _under_the_folders_settings(part, first_word, study.defaults)
            arguments = _arguments_of(method, _offered_to_model(runner) if is_the_model else {})
            if is_the_model and runner.model.default_rate:
                arguments["learning_rate"] = study.defaults["learning_rate"] or runner.model.default_rate
            if arguments or first_word in ("model", "align"):
                found[f"{part.kind.title} {part.built_in}"] = arguments
    protocol = study.protocol.method
    if not protocol.is_own and protocol.resolved_arguments():
        found[f"protocol {protocol.built_in}"] = _arguments_of(protocol, {})
    return found
