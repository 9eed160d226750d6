"""Names for the pipelines that a user lists. Each can be told from the others, even if their parts are the same."""

import collections
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from jaxalign.config import binding
from jaxalign.config.arguments import Arguments, as_json
from jaxalign.config.options import shown
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.config.pipeline_keywords import LISTS
from jaxalign.errors import InputError


def _distinctions(namesakes: list[PipelineSpec]) -> list[str]:
    """For each, those of its own settings that not all of them have."""
    phrases = [
        [f"{name} {shown(value)}" for name, value in as_json(pipeline.own_settings).items() if name not in LISTS]
        for pipeline in namesakes
    ]
    shared = set.intersection(*map(set, phrases))
    return ["; ".join(phrase for phrase in own if phrase not in shared) for own in phrases]


def told_apart(pipelines: list[PipelineSpec]) -> list[PipelineSpec]:
    """The pipelines, each with a label. One without the user's is named by its parts, and by its distinction."""
    by_parts = collections.defaultdict(list)
    for place, pipeline in enumerate(pipelines):
        by_parts[pipeline.unnamed.name].append(place)
    found = list(pipelines)
    for name, places in by_parts.items():
        distinctions = _distinctions([pipelines[place] for place in places])
        counts = collections.Counter(distinctions)
        for place, distinction in zip(places, distinctions, strict=True):
            label = pipelines[place].label or (f"{name} [{distinction}]" if distinction else name)
            # Two objects of one class may differ in what no setting shows.
            is_telling = counts[distinction] == 1
            found[place] = replace(pipelines[place], label=label, distinction=distinction if is_telling else label)
    return found


def _what_aligns(pipeline: PipelineSpec) -> tuple[Any, ...]:
    """It is equal for two instances of one class that hold the same values."""
    method = pipeline.alignment.method
    is_instance = not isinstance(method.source, str) and not binding.is_function_or_class(method.source)
    code = type(method.source) if is_instance else method.code_identity
    searched = {path: values for path, values in pipeline.search.grid.items() if path.startswith("align.")}
    return code, Arguments(method.resolved_arguments()), Arguments(searched)


def refuse_mixing_alignments(pipelines: Iterable[PipelineSpec]) -> None:
    """A vote within an alignment goes by its name, so that name must stand for one method."""
    first_users: dict[str, PipelineSpec] = {}
    for pipeline in pipelines:
        first = first_users.setdefault(str(pipeline.alignment), pipeline)
        if _what_aligns(first) != _what_aligns(pipeline):
            raise InputError(
                f"{first.name} and {pipeline.name} have different alignments named {pipeline.alignment}, which combine "
                "would average; name them apart, as in align={'tuned': ...}, or put their arguments in brackets."
            )
