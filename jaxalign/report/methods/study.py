"""A study as its paragraph sees it, and the means to keep a sentence true where its parts differ.

A fact can differ between the variants of a sweep, between the candidates of a search, and between pipelines. For the
first two, a phrase names each value. For the last, each set of pipelines gets a sentence of its own.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from jaxalign.report.citations import Bibliography
from jaxalign.report.run import Run
from jaxalign.report.wording import joined, sentence, value_text


def part_of_the_sweep(some: Sequence[Run], runs: Sequence[Run]) -> str:
    """What follows a phrase that holds in some of the variants. It is empty if they are all."""
    others = [run for run in runs if run not in some]
    if not others:
        return ""
    for name in some[0].swept:
        labels = [run.swept.get(name, "") for run in some]
        if all(labels) and not any(run.swept.get(name) in labels for run in others):
            return f" (with {name} {joined(labels, 'or')})"
    return " (in a part of the sweep)"


def _alternatives(phrases: Iterable[object]) -> str:
    return joined((str(phrase) for phrase in phrases if phrase), "or")


class Case(NamedTuple):
    """A pipeline in one variant of a sweep, with one value of each setting that it searches."""

    run: Run
    record: dict[str, Any]
    settings: dict[str, Any]


def _without_the_part(record: dict[str, Any], part: str) -> dict[str, Any]:
    """Of a searched part, such as the loss, a record has only the first method's arguments and description."""
    entries = [entry for entry in ("arguments", "described", "printed") if entry in record]
    return record | {entry: {name: one for name, one in record[entry].items() if name != part} for entry in entries}


def _cases(run: Run, name: str) -> Iterator[Case]:
    """Each value of a searched setting stands in at least one."""
    record = run.records[name]
    searched = {path: values for path, values in record["search"].items() if "." not in path}
    first = run.settings_of(name) | {path: values[0] for path, values in searched.items()}
    yield Case(run, record, first)
    for path, values in searched.items():
        for value in values[1:]:
            yield Case(run, _without_the_part(record, path), first | {path: value})


@dataclass(frozen=True, eq=False)
class DescribedPipeline:
    """One pipeline, in all the variants of a sweep."""

    name: str
    cases: list[Case]

    @property
    def record(self) -> dict[str, Any]:
        """For the entries that no sweep changes, such as its methods."""
        return self.cases[0].record

    @property
    def is_network(self) -> bool:
        return self.uses("epochs")

    def split_by(self, key: Callable[[Case], object]) -> list["DescribedPipeline"]:
        """The same pipeline for each set of its cases that agree in the key."""
        groups: dict[str, list[Case]] = {}
        for case in self.cases:
            groups.setdefault(repr(key(case)), []).append(case)
        return [DescribedPipeline(self.name, cases) for cases in groups.values()]

    def uses(self, setting: str) -> bool:
        return any(setting not in case.record["ignores"] for case in self.cases)

    def searches(self, path: str) -> bool:
        return any(path in case.record["search"] for case in self.cases)

    def either(self, phrase: Callable[[Case], object]) -> str:
        """The phrases of its cases, as alternatives. Those that are empty, zero or None are left out."""
        return _alternatives(map(phrase, self.cases))

    def setting(self, name: str) -> str:
        return self.either(lambda case: value_text(case.settings[name]))

    def where(self, holds: Callable[[Case], object]) -> str:
        """What follows a phrase that holds in some of its cases."""
        runs = [case.run for case in self.cases]
        some = [case.run for case in self.cases if holds(case)]
        if any(case.run in some and not holds(case) for case in self.cases):
            return " (where the search chose so)"
        return part_of_the_sweep(some, runs)


class DescribedStudy:
    """The runs of one study or sweep, and the pipelines that they scored, without the combined ones."""

    def __init__(self, runs: list[Run], bibliography: Bibliography) -> None:
        self.runs = runs
        self.bibliography = bibliography
        cases: dict[str, list[Case]] = {}
        for run in runs:
            for name in run.scored:
                if name in run.config["pipelines"]:
                    cases.setdefault(name, []).extend(_cases(run, name))
        self.pipelines = [DescribedPipeline(name, cases[name]) for name in cases]
        self.networks = [pipeline for pipeline in self.pipelines if pipeline.is_network]
        self.is_listed = any(run.settings["pipelines"] for run in runs)

    def either(self, phrase: Callable[[Run], object]) -> str:
        """The phrases of the variants, as alternatives. Those that are empty, zero or None are left out."""
        return _alternatives(map(phrase, self.runs))

    def where(self, holds: Callable[[Run], object]) -> str:
        return part_of_the_sweep([run for run in self.runs if holds(run)], self.runs)

    def who(self, some: Sequence[DescribedPipeline]) -> str:
        """The shortest name for these pipelines."""
        if len(some) > 1 and list(some) == self.networks:
            return "the networks"
        models = [pipeline.record["model"] for pipeline in some]
        of_these_models = [pipeline for pipeline in self.pipelines if pipeline.record["model"] in models]
        if not self.is_listed and list(some) == of_these_models:
            return joined(models)
        names = joined(pipeline.name for pipeline in some)
        return f"the pipelines {names}" if len(some) > 1 else f"the pipeline {names}"

    def grouped(
        self, phrase: Callable[[DescribedPipeline], str], among: Sequence[DescribedPipeline]
    ) -> dict[str, list[DescribedPipeline]]:
        """By each phrase that is not empty, the pipelines that have it."""
        groups: dict[str, list[DescribedPipeline]] = {}
        for pipeline in among:
            groups.setdefault(phrase(pipeline), []).append(pipeline)
        groups.pop("", None)
        return groups

    def tell(self, among: Sequence[DescribedPipeline], *clauses: Callable[[DescribedPipeline], str]) -> Iterator[str]:
        """A sentence for each clause that is the same for all these pipelines.

        The other clauses follow in one sentence for each set of pipelines that agree in them, which names that set.
        """
        differing = []
        for clause in clauses:
            texts = {clause(pipeline) for pipeline in among}
            if len(texts) > 1:
                differing.append(clause)
            else:
                yield from map(sentence, filter(None, texts))

        def own_clauses(pipeline: DescribedPipeline) -> str:
            return "; ".join(filter(None, (clause(pipeline) for clause in differing)))

        for text, some in self.grouped(own_clauses, among).items():
            yield f"For {self.who(some)}, {text}."
