"""Notes of the settings that the user has changed, and that have no effect."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from jaxalign.config.keywords import Keywords
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.config.pipeline_keywords import LISTS
from jaxalign.pipeline.assembly import Assembly

# Calibration trials are left out of the scores even if no pipeline uses them.
_NEVER_IDLE = ("calibration", *LISTS)


def _idle_in(assembly: Assembly, pipeline: PipelineSpec) -> set[str]:
    """The settings that an ordinary pipeline's others leave without effect."""
    alignment = pipeline.alignment
    has_sets = pipeline.training.batches != "mixed" or alignment.latent or alignment.cholesky
    takes_sets = has_sets or assembly.runner(pipeline).model.always_adapts
    idle = {"batch_size"} if takes_sets else {"batch_subjects", "batch_trials"}
    if not pipeline.preparation.validation:
        idle.add("patience")
    return idle


def _without_effect(assembly: Assembly, pipeline: PipelineSpec, record: Mapping[str, Any]) -> set[str]:
    idle = set.intersection(*(_idle_in(assembly, candidate) for candidate in pipeline.candidates))
    return idle.union(record["ignores"]).difference(_NEVER_IDLE)


def notes_on_idle_settings(
    assembly: Assembly, keywords: Keywords, given: Iterable[str], records: Mapping[str, Mapping[str, Any]]
) -> Iterator[str]:
    """`given` names the study's keywords that the user has set."""
    idle = {one.name: _without_effect(assembly, one, records[one.name]) for one in assembly.pipelines}
    own = {one.name: set(one.own_settings).difference(_NEVER_IDLE) for one in assembly.pipelines}
    unused = set.intersection(*(idle[name] | own[name] for name in idle))
    if "imbalance" not in (keywords.analyse or ()):
        unused.add("context")
    defaults = Keywords().values()
    changed = [name for name in given if name in defaults and getattr(keywords, name) != defaults[name]]
    named = [name for name in changed if name in unused]
    if named:
        yield f"No pipeline here uses the setting {' or '.join(named)}, so it has no effect."
    for pipeline in assembly.pipelines:
        name = pipeline.name
        unsearched = set(pipeline.own_settings.get("search") or ()).difference(pipeline.search.grid)
        named = sorted((own[name] & idle[name] - {"search"}) | unsearched)
        if named:
            yield f"The pipeline {name} does not use its setting {' or '.join(named)}, which has no effect."
