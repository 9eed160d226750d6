"""Which pipelines a report compares, if no primary comparisons are named. The scores play no part in that."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from jaxalign.config.method import COMBINED
from jaxalign.config.metrics import TRAINING_MEAN
from jaxalign.report.primary import Pair, are_alike, distinct

Records = Mapping[str, Mapping[str, Any]]
"""What the study folders know of each pipeline, by its name in the join."""

Kind = dict[str, Any]
"""A pipeline's first row in a table, which has its model, alignment, variant and settings."""


def kinds_in(table: pd.DataFrame) -> list[Kind]:
    return table.drop_duplicates("pipeline").to_dict("records")


def _phrases(kind: Kind) -> set[str]:
    return set(filter(None, kind.get("settings", "").split("; ")))


def nearest(kinds: list[Kind], own: Kind, **changes: str) -> str | None:
    """The first pipeline that differs from `own` in `changes` alone, and in none of the settings that both have."""
    wanted = {name: own[name] for name in ("model", "alignment", "variant")} | changes
    for kind in kinds:
        has_like_settings = _phrases(kind) <= _phrases(own) or _phrases(own) <= _phrases(kind)
        if wanted.items() <= kind.items() and has_like_settings:
            return kind["pipeline"]
    return None


def _plainer(kinds: list[Kind], own: Kind) -> list[str | None]:
    """Those that lack its alignment or its variant, or else the one that lacks both."""
    one_step = [nearest(kinds, own, alignment="none"), nearest(kinds, own, variant="plain")]
    return one_step if any(one_step) else [nearest(kinds, own, alignment="none", variant="plain")]


def _first_namesake(kinds: list[Kind], own: Kind) -> str | None:
    """In an earlier study or in a sweep. The one that has all training subjects goes first."""
    fullest_first = sorted(kinds, key=lambda kind: "training_subjects all" not in kind.get("settings", ""))
    return nearest(fullest_first, own | {"settings": ""})


def _voters(kinds: list[Kind], own: Kind) -> list[str]:
    """The vote of all is set against all, and that of one alignment against the pipelines with it."""
    if own["model"] != COMBINED:
        return []
    others = [kind for kind in kinds if kind["model"] != COMBINED]
    if own["alignment"] != "all":
        others = [kind for kind in others if kind["alignment"] == own["alignment"] and _share_settings(own, kind)]
    return [kind["pipeline"] for kind in others]


def _share_settings(first: Kind, second: Kind) -> bool:
    return are_alike(first.get("settings", ""), second.get("settings", ""))


def _record_of(kinds: list[Kind], own: Kind, records: Records) -> Mapping[str, Any]:
    """The vote within an alignment stands for that alignment."""
    if own["model"] != COMBINED:
        return records.get(own["pipeline"], {})
    voters = [records.get(name, {}) for name in _voters(kinds, own) if own["alignment"] != "all"]
    return {"own_alignment": any(record.get("own_alignment") for record in voters)}


def _rivals(kinds: list[Kind], own: Kind, records: Records) -> Iterator[str | None]:
    """The pipelines that differ from it in its model or in its alignment alone, if that part is the user's own.

    A built-in method with arguments competes with itself under others.
    Any pipeline is also set against the unaligned one, whatever the user has called that.
    """
    record = _record_of(kinds, own, records)
    changed_parts = {path.partition(".")[0] for path in record.get("changed", ())}
    for column, part in (("alignment", "align"), ("model", "model")):
        for kind in kinds:
            other = records.get(kind["pipeline"], {})
            has_other_arguments = part in changed_parts and other.get("methods") == record.get("methods")
            is_unaligned = column == "alignment" and not other.get("aligned", True)
            if record.get(f"own_{column}") or has_other_arguments or is_unaligned:
                yield nearest(kinds, own, **{column: kind[column]})


def _among_listed(kinds: list[Kind], records: Records) -> Iterator[Pair]:
    """Whoever lists pipelines one by one wants them compared, whatever they share. The user's own methods go first."""

    def is_built_in(kind: Kind) -> bool:
        record = records[kind["pipeline"]]
        return not (record.get("own_model") or record.get("own_alignment"))

    listed = [kind for kind in kinds if records.get(kind["pipeline"], {}).get("listed")]
    for first, second in itertools.combinations(sorted(listed, key=is_built_in), 2):
        if _share_settings(first, second):
            yield first["pipeline"], second["pipeline"]


def contrasts(scores: pd.DataFrame, records: Records | None = None) -> list[Pair]:
    """The pairs to test. If nothing pairs up, all are set against the first. `records` are those of `Runs`."""
    kinds = [kind for kind in kinds_in(scores) if kind["model"] != TRAINING_MEAN]
    means = [kind for kind in kinds_in(scores) if kind["model"] == TRAINING_MEAN]
    named: list[tuple[str, str | None]] = []
    for own in kinds:
        baselines = [*_plainer(kinds, own), _first_namesake(kinds, own), *_voters(kinds, own)]
        named += [(own["pipeline"], baseline) for baseline in baselines]
    for own in kinds:
        named += [(own["pipeline"], rival) for rival in _rivals(kinds, own, records or {})]
    named += _among_listed(kinds, records or {})
    for own, mean in itertools.product(kinds, means):
        named.append((own["pipeline"], mean["pipeline"] if _share_settings(own, mean) else None))
    pairs = distinct((name, baseline) for name, baseline in named if baseline is not None and baseline != name)
    return pairs or [(kind["pipeline"], kinds[0]["pipeline"]) for kind in kinds[1:]]
