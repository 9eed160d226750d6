"""Names for the pipelines that a user lists. Each can be told from the others, even if their parts are the same."""

import collections
from dataclasses import replace

from jaxalign.config.arguments import as_json
from jaxalign.config.options import shown
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.config.pipeline_keywords import LISTS


def _distinction(pipeline: PipelineSpec, namesakes: list[PipelineSpec]) -> str:
    """Those of its own settings that not all of its namesakes have."""
    phrases = []
    for name, value in as_json(pipeline.own_settings).items():
        is_shared = all((name, value) in as_json(other.own_settings).items() for other in namesakes)
        if name not in LISTS and not is_shared:
            phrases.append(f"{name} {shown(value)}")
    return "; ".join(phrases)


def told_apart(pipelines: list[PipelineSpec]) -> list[PipelineSpec]:
    """The pipelines, each with a label. One without the user's is named by its parts, and by its distinction."""
    by_parts = collections.defaultdict(list)
    for pipeline in pipelines:
        by_parts[pipeline.unnamed.name].append(pipeline)
    found = []
    for pipeline in pipelines:
        name = pipeline.unnamed.name
        namesakes = by_parts[name]
        distinction = _distinction(pipeline, namesakes)
        label = pipeline.label or (f"{name} [{distinction}]" if distinction else name)
        # Two objects of one class may differ in what no setting shows.
        if sum(_distinction(other, namesakes) == distinction for other in namesakes) > 1:
            distinction = label
        found.append(replace(pipeline, label=label, distinction=distinction))
    return found
