"""The last sentences: what was swept, and every setting that is not at its default and that no other sentence says.

So a new setting reaches the paragraph by itself.
"""

from collections.abc import Collection, Iterator
from typing import Any

from jaxalign.config.keywords import Keywords
from jaxalign.report.methods.study import DescribedPipeline, DescribedStudy
from jaxalign.report.run import SHORTHANDS, Run
from jaxalign.report.wording import joined, value_text
from jaxalign.results.migrations import NO_RECIPE, SETTINGS

_WITHOUT_EFFECT_ON_SCORES = ("analyse", "context", "mc_dropout")
_SAID_ELSEWHERE = ("recipe", "primary", *SHORTHANDS.values())


def _for_whom(study: DescribedStudy, some: list[DescribedPipeline]) -> str:
    return "" if len(some) in (0, len(study.pipelines)) else f" for {study.who(some)}"


def _follows(pipeline: DescribedPipeline, name: str) -> bool:
    return any(case.run.applies(name, pipeline.name) for case in pipeline.cases)


def _sweeps(study: DescribedStudy) -> Iterator[str]:
    swept: dict[str, list[str]] = {}
    for run in study.runs:
        for name, label in run.swept.items():
            is_bare_list = "," in label and label[0] not in "(["
            swept.setdefault(name, []).append(f"({label.replace(',', ', ')})" if is_bare_list else label)
    swept.pop("protocol", None)
    for name, labels in swept.items():
        followers = [pipeline for pipeline in study.pipelines if _follows(pipeline, name)]
        kind = "argument" if "." in name else "setting"
        if followers:
            yield f"The {kind} {name} took the values {joined(labels)}{_for_whom(study, followers)}."


def _recipe(run: Run) -> str:
    """A folder from before there were defaults by the data is given a recipe that its study never named."""
    recipe = run.settings["recipe"]
    return "" if recipe == NO_RECIPE and "defaults" not in run.config else recipe


def _exceptions(study: DescribedStudy, name: str, default: Any) -> Iterator[str]:
    def changed(pipeline: DescribedPipeline) -> str:
        is_swept = any(name in case.run.swept for case in pipeline.cases) and _follows(pipeline, name)
        if is_swept or pipeline.searches(name) or not pipeline.uses(name):
            return ""
        if all(case.settings.get(name, default) == default for case in pipeline.cases):
            return ""
        return pipeline.either(lambda case: value_text(case.settings.get(name, default)))

    for value, some in study.grouped(changed, study.pipelines).items():
        yield f"{name} = {value}{_for_whom(study, some)}"


def sentences(study: DescribedStudy, said: Collection[str]) -> Iterator[str]:
    """`said` names the settings that the other sentences cover."""
    yield from _sweeps(study)
    recipe = study.either(_recipe)
    if recipe:
        yield f"Our settings started from the recipe {recipe}{study.where(_recipe)}."
    defaults = Keywords().as_json()
    if "defaults" not in study.runs[0].config:  # the release that the sentence names had other defaults
        defaults |= SETTINGS
    exceptions: list[str] = []
    for name, default in defaults.items():
        if name not in (*said, *_SAID_ELSEWHERE, *_WITHOUT_EFFECT_ON_SCORES):
            exceptions += _exceptions(study, name, default)
    version = study.either(lambda run: run.config.get("versions", {}).get("jaxalign"))
    but = f", except for {'; '.join(exceptions)}" if exceptions else ""
    yield f"All else was at the defaults of jaxalign {version}{study.bibliography.cite('jaxalign')}{but}."
