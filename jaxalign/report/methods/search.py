"""The sentences on what was searched, how, and what the folds chose."""

from collections import Counter
from collections.abc import Iterator

from jaxalign.config.metrics import METRICS
from jaxalign.report.methods.study import DescribedPipeline, DescribedStudy
from jaxalign.report.search import candidates
from jaxalign.report.wording import counted, joined, value_text

SAYS = ("search", "search_rate", "search_decay", "search_folds")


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
        f"each fold chose {combinations}{joined(open_paths)} by the mean {metric} on up to "
        f"{pipeline.setting('search_folds')} inner folds of its own training trials"
    )
    return f"{clause}, while {joined(fixed)}" if fixed else clause


def _times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count} times")


def _choices(study: DescribedStudy) -> Iterator[str]:
    """A pipeline that shares another's weights shares its choices, which stand under the other's name."""
    counts: dict[str, Counter[str]] = {}
    for run in study.runs:
        table = candidates(run)
        for row in table[table["chosen"]].itertuples():
            counts.setdefault(row.searcher, Counter())[row.candidate] += 1
    over = " over the sweep" if len(study.runs) > 1 else ""
    for name, chosen in counts.items():
        phrases = [f"{candidate} ({_times(count)})" for candidate, count in chosen.most_common()]
        yield f"In {counted(chosen.total(), 'search')}{over}, the pipeline {name} chose {joined(phrases)}."


def sentences(study: DescribedStudy) -> Iterator[str]:
    yield from study.tell(study.pipelines, _how)
    yield from _choices(study)
