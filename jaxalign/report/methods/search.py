"""The sentences on what was searched, how, and what the folds chose."""

from collections import Counter
from collections.abc import Iterator

from jaxalign.config.metrics import METRICS
from jaxalign.report.methods.study import DescribedPipeline, DescribedStudy
from jaxalign.report.run import Run
from jaxalign.report.search import candidates
from jaxalign.report.wording import counted, joined, value_text

SAYS = ("search", "search_rate", "search_decay", "search_folds")
# These add folds, seeds or pipelines, or act on finished predictions.
_BESIDE_A_SEARCH = ("targets", "seeds", "combine", "combine_only", "vote", "mc_dropout", "analyse", "context")

Variant = tuple[tuple[str, str], ...]
"""The swept settings that reach a search, each with the label of its value."""


def _grid(pipeline: DescribedPipeline) -> dict[str, list[str]]:
    grid: dict[str, list[str]] = {}
    for case in pipeline.cases:
        for path, values in case.record["search"].items():
            grid[path] = list(dict.fromkeys([*grid.get(path, ()), *map(value_text, values)]))
    return grid


def _how(pipeline: DescribedPipeline) -> str:
    """A grid of one point needs no search."""
    grid = _grid(pipeline)
    fixed = [f"{path} was {values[0]}" for path, values in grid.items() if len(values) == 1]
    open_paths = [f"{path} ({joined(values, 'or')})" for path, values in grid.items() if len(values) > 1]
    if not open_paths:
        return joined(fixed)
    metric = pipeline.either(lambda case: METRICS[case.settings["choose_by"]])
    combinations = "among all combinations of " if len(open_paths) > 1 else ""
    clause = (
        f"each fold chose {combinations}{joined(open_paths)} by the mean {metric.removeprefix('mean ')} on up to "
        f"{pipeline.setting('search_folds')} inner folds of its own training trials"
    )
    return f"{clause}, while {joined(fixed)}" if fixed else clause


def _times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count} times")


def _variant(run: Run, pipeline: str) -> Variant:
    reaching = [name for name in run.swept if name not in _BESIDE_A_SEARCH and run.applies(name, pipeline)]
    return tuple((name, run.swept[name]) for name in reaching)


def _choices(study: DescribedStudy) -> Iterator[str]:
    """A pipeline that shares another's weights shares its choices, which stand under the other's name.

    Variants of a sweep that differ in nothing that reaches a search have the same one, and it counts once.
    """
    choices: dict[str, dict[tuple[Variant, str, int], str]] = {}
    for run in study.runs:
        table = candidates(run)
        for row in table[table["chosen"]].itertuples():
            choices.setdefault(row.searcher, {})[_variant(run, row.searcher), row.fold, row.seed] = row.candidate
    for name, by_search in choices.items():
        chosen = Counter(by_search.values())
        over = " over the sweep" if len({variant for variant, _, _ in by_search}) > 1 else ""
        phrases = [f"{candidate} ({_times(count)})" for candidate, count in chosen.most_common()]
        yield f"In {counted(chosen.total(), 'search')}{over}, the pipeline {name} chose {joined(phrases)}."


def sentences(study: DescribedStudy) -> Iterator[str]:
    yield from study.tell(study.pipelines, _how)
    yield from _choices(study)
