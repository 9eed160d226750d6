"""The primary comparisons under the names that pipelines have in a sweep or a join, and the family of each test."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from jaxalign.config.primary import planned_pairs
from jaxalign.errors import InputError
from jaxalign.report.run import Run

Pair = tuple[str, str]
Primary = str | Iterable[str]
"""The names of pipelines, each of which stands against every other, or texts such as `"A vs B"`."""

PLANNED = "planned"
CHOSEN = "primary"
"""The family of the comparisons that were named only when the scores were there."""
EXPLORATORY = "exploratory"


def distinct(pairs: Iterable[Pair]) -> list[Pair]:
    """Each pair once, in its first direction."""
    found: dict[frozenset[str], Pair] = {}
    for pair in pairs:
        found.setdefault(frozenset(pair), pair)
    return list(found.values())


def is_among(pair: Pair, pairs: Sequence[Pair]) -> bool:
    return pair in pairs or pair[::-1] in pairs


def are_the_same(first: Sequence[Pair], second: Sequence[Pair]) -> bool:
    """In any order and direction."""
    return set(map(frozenset, first)) == set(map(frozenset, second))


def plan_of(config: dict[str, Any]) -> list[str] | None:
    """The value that `primary` had when the study first got scores. A later launch may have named another."""
    return config.get("planned", config["settings"].get("primary"))


def pairs_in(run: Run, variants: Sequence[Run], primary: Primary | None) -> list[Pair]:
    """Within this variant of its sweep. Under another protocol, a variant may lack a pipeline."""
    names = [name for variant in variants for name in variant.scored]
    pairs = [pair for pair in planned_pairs(primary, names) if set(pair) <= set(run.scored)]
    return [(run.joined_name(pipeline), run.joined_name(baseline)) for pipeline, baseline in pairs]


def _by_setting(label: str) -> dict[str, str]:
    """Each phrase of a label starts with its setting, except that a protocol stands alone."""
    phrases = filter(None, label.split("; "))
    return {phrase.partition(" ")[0] if " " in phrase else "protocol": phrase for phrase in phrases}


def are_alike(first: str, second: str) -> bool:
    """Whether two values of the column `settings` agree in every setting that both name."""
    ours = _by_setting(first)
    theirs = _by_setting(second)
    return all(ours[name] == theirs[name] for name in ours.keys() & theirs.keys())


def _labels(scores: pd.DataFrame) -> dict[str, str]:
    first_rows = scores.drop_duplicates("pipeline")
    labels = first_rows["settings"].fillna("") if "settings" in scores else itertools.repeat("")
    return dict(zip(first_rows["pipeline"], labels, strict=False))


def _names_by_dataset(scores: pd.DataFrame) -> list[set[str]]:
    if "dataset" not in scores:
        return [set(scores["pipeline"])]
    return [set(names) for _, names in scores.groupby("dataset", sort=False)["pipeline"]]


def chosen_pairs(primary: Primary, scores: pd.DataFrame) -> list[Pair]:
    """A name without its square brackets stands for each of its variants, against the baseline under like settings."""
    labels = _labels(scores)
    variants: dict[str, list[str]] = {}
    for name, label in labels.items():
        variants.setdefault(name.removesuffix(f" [{label}]"), []).append(name)
    pairs: list[Pair] = []
    for text in [primary] if isinstance(primary, str) else primary:
        try:
            named = planned_pairs(text, variants)
        except InputError:
            pairs += planned_pairs(text, labels)
            continue
        for pipeline, baseline in named:
            for present in _names_by_dataset(scores):
                every = list(itertools.product(variants[pipeline], variants[baseline]))
                every = [pair for pair in every if set(pair) <= present]
                pairs += [pair for pair in every if are_alike(labels[pair[0]], labels[pair[1]])] or every
    return distinct(pairs)


def primary_of(scores: pd.DataFrame, dataset: str) -> tuple[list[Pair], str]:
    """The primary pairs that the table's `attrs` name for a dataset, and the name of their family.

    Those `chosen` for a report hold on every dataset, and those `named` by a study's later launch only on its own.
    Pairs that were chosen afterwards count as planned only if they are just the planned ones.
    """
    planned = [tuple(pair) for pair in scores.attrs.get("planned", {}).get(dataset, ())]
    rows = scores["dataset"] == dataset
    present = set(scores.loc[rows, "pipeline"] if rows.any() else scores["pipeline"])
    named = scores.attrs.get("named", {}).get(dataset, planned)
    chosen = [tuple(pair) for pair in scores.attrs.get("chosen", named) if set(pair) <= present]
    planned = [pair for pair in planned if set(pair) <= present]
    return chosen, PLANNED if are_the_same(chosen, planned) else CHOSEN


def with_chosen(scores: pd.DataFrame, primary: Primary | None) -> pd.DataFrame:
    """The table, with these primary comparisons in place of the planned ones."""
    if primary is None:
        return scores
    scores = scores.copy(deep=False)
    scores.attrs = scores.attrs | {"chosen": chosen_pairs(primary, scores)}
    return scores
