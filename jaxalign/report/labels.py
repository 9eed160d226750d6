"""Telling apart the pipelines of one name in several runs on the same trials, so that a join drops no result."""

import collections
import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from jaxalign.config.method import COMBINED
from jaxalign.config.options import shown
from jaxalign.config.selection import Selection
from jaxalign.report.run import ROW, SHORTHANDS, Run, argument_path, fixed_arguments
from jaxalign.report.wording import value_text

_ROUNDING = 5e-3  # of a probability; two solvers of one logistic regression can differ by over 1e-3

# These choose which pipelines and rows a run has, and change none of them. They do change the vote of all.
_MEMBERS = ("model", "align", "stream", "finetune", "donors", "seeds", "combine_only", "vote")
_NEVER_LABELLED = (
    *("ensemble", "combine", "recipe", "targets", "mc_dropout", "analyse", "context", "pipelines", "search", "primary"),
    *Selection.names(),
)
_SETTING_OF_A_PATH = SHORTHANDS | {"learning_rate": "search_rate", "weight_decay": "search_decay"}


def differing(values: list[dict[str, Any]], ignored: Iterable[str] = ()) -> list[str]:
    """The keys whose values are not the same in all."""
    names = [name for name in dict.fromkeys(name for one in values for name in one) if name not in ignored]
    return [name for name in names if any(one.get(name) != values[0].get(name) for one in values)]


def _phrase(run: Run, pipeline: str, name: str) -> str:
    """Empty for an argument that another study sweeps, and that this pipeline lacks."""
    if name in run.swept:
        value = run.swept[name]
    elif "." in name:
        arguments = fixed_arguments(run.records[pipeline])
        if argument_path(name) not in arguments:
            return ""
        value = value_text(arguments[argument_path(name)])
    else:
        value = shown(run.settings.get(name))
    return value if name == "protocol" else f"{name} {value}"


def _differing_by_model(runs: list[Run], swept: list[str]) -> dict[str, list[str]]:
    """For each model, the other settings in which the studies that have it differ."""
    by_model = collections.defaultdict(list)
    for run in runs:
        for model in {record["model"] for record in run.records.values()}:
            by_model[model].append(run.settings)
    said = [*swept, *(SHORTHANDS[path] for path in swept if path in SHORTHANDS), *_NEVER_LABELLED]
    return {
        model: differing(settings, (*said, *(() if model == COMBINED else _MEMBERS)))
        for model, settings in by_model.items()
    }


def _label_by_settings(runs: list[Run], several_studies: bool) -> None:
    """The variants of one sweep are told apart by its settings alone, though a recipe may bring many others."""
    swept = list(dict.fromkeys(name for run in runs for name in run.swept))
    others_by_model = _differing_by_model(runs, swept) if several_studies else {}
    for run in runs:
        for pipeline, record in run.records.items():
            names = [*swept, *others_by_model[record["model"]]] if several_studies else list(run.swept)
            phrases = [_phrase(run, pipeline, name) for name in names if run.applies(name, pipeline)]
            run.labels[pipeline] = list(filter(None, phrases))


def _namesakes(runs: list[Run]) -> dict[str, list[Run]]:
    """By the name of each pipeline, the runs that have it."""
    found = collections.defaultdict(list)
    for run in runs:
        for pipeline in run.records:
            found[pipeline].append(run)
    return found


def _chosen_names(record: dict[str, Any]) -> list[str]:
    """The settings and the arguments that the user set for this pipeline. All those of the user's own methods count."""
    names = [name for name in record["settings"] if name == "seeds" or name not in (*_MEMBERS, *_NEVER_LABELLED)]
    is_own = {"model": record.get("own_model"), "align": record.get("own_alignment")}
    for path in fixed_arguments(record):
        if path in record["changed"] or is_own.get(path.partition(".")[0]):
            names.append(path)
    return [argument_path(name) for name in (*names, *record["search"])]


def _own_choices(pipeline: str, runs: list[Run]) -> list[dict[str, str]]:
    """For each run, its value of whatever was set or searched for the pipeline in any of them."""
    names = [name for run in runs for name in _chosen_names(run.records[pipeline])]
    choices = []
    for run in runs:
        record = run.records[pipeline]
        settings = {name: value for name, value in run.settings_of(pipeline).items() if name not in record["ignores"]}
        values = settings | fixed_arguments(record)
        texts = {name: shown(values[name]) for name in names if name in values}
        for path, grid in record["search"].items():
            texts[argument_path(path)] = f"searched in {shown(grid)}"
        choices.append(texts)
    return choices


def _label_by_own_choices(runs: list[Run]) -> None:
    """For namesakes in several studies that differ in what the studies' settings do not show."""
    for pipeline, rivals in _namesakes(runs).items():
        choices = _own_choices(pipeline, rivals)
        for name in differing(choices):
            if len({choice[name] for choice in choices if name in choice}) < 2:  # an older folder does not know it
                continue
            for run, choice in zip(rivals, choices, strict=True):
                said = {argument_path(phrase.partition(" ")[0]) for phrase in run.labels[pipeline]}
                if name in choice and not said & {name, _SETTING_OF_A_PATH.get(name)}:
                    run.labels[pipeline].append(f"{name} {choice[name]}")


def _label_by_code(runs: list[Run]) -> None:
    """The user's method may have been edited between two studies. Their settings must not get the credit for that."""
    for pipeline, rivals in _namesakes(runs).items():
        codes: dict[tuple[str, ...], dict[Run, str]] = collections.defaultdict(dict)
        for run in rivals:
            record = run.records[pipeline]
            if run.labels[pipeline] and (record.get("own_model") or record.get("own_alignment")):
                arguments = tuple(phrase for phrase in run.labels[pipeline] if "." in phrase.partition(" ")[0])
                codes[arguments][run] = record["code"]
        for by_run in codes.values():
            if len(set(by_run.values())) > 1 and len({run.study for run in by_run}) > 1:
                for run in by_run:
                    run.labels[pipeline].append(f"as in {run.study}")


def _agree(pipeline: str, first: Run, second: Run, table: Callable[[Run, str], pd.DataFrame]) -> bool:
    """Whether the two runs had the same code and folds for it, and the same results wherever both have one."""
    identities = [(run.records[pipeline]["code"], run.config["data"].get("own_folds")) for run in (first, second)]
    if identities[0] != identities[1]:
        return False

    def side_by_side(name: str, keys: list[str]) -> pd.DataFrame:
        left, right = (rows[rows["pipeline"] == pipeline] for rows in (table(first, name), table(second, name)))
        return left.merge(right, on=keys, suffixes=(" 1", " 2"))

    keys = [*ROW, "fold"] if first.config["data"].get("own_folds") else ROW
    scores = side_by_side("scores", keys)
    if (scores["status 1"] != scores["status 2"]).any():
        return False
    predictions = side_by_side("predictions", [*keys, "trial"])
    if first.predicts_numbers:
        rounding = _ROUNDING * first.config["data"]["labels"]["deviation"]
        return bool(np.allclose(predictions["predicted 1"], predictions["predicted 2"], 0, rounding))
    if not predictions["predicted 1"].equals(predictions["predicted 2"]):
        return False
    columns = [f"p_{name}" for name in first.config["data"]["classes"]] if len(predictions) else []
    return all(np.allclose(predictions[f"{one} 1"], predictions[f"{one} 2"], 0, _ROUNDING) for one in columns)


def _label_by_folder(runs: list[Run]) -> None:
    """For namesakes that no setting tells apart, but that are not the same: by their code, versions or hardware."""
    table = functools.cache(Run.stored_table)
    namesakes = collections.defaultdict(list)
    for run in runs:
        for pipeline in run.records:
            namesakes[pipeline, run.label(pipeline)].append(run)
    for (pipeline, _), rivals in namesakes.items():
        kinds: list[list[Run]] = []
        for run in rivals:
            same = next((kind for kind in kinds if all(_agree(pipeline, one, run, table) for one in kind)), None)
            if same is None:
                kinds.append([run])
            else:
                same.append(run)
        for kind in kinds if len(kinds) > 1 else ():
            for run in kind:
                run.labels[pipeline].append(f"as in {kind[0].folder}")


def _mark_overridden(runs: list[Run]) -> None:
    """An argument in brackets goes before a swept shorthand. That shows in its one given value in all variants."""
    for path, setting in SHORTHANDS.items():
        variants = [run for run in runs if setting in run.swept]
        for pipeline, rivals in _namesakes(variants).items():
            records = [run.records[pipeline] for run in rivals]
            is_given = all(path in record["changed"] for record in records)
            values = {repr(fixed_arguments(record).get(path)) for record in records}
            if is_given and len(values) == 1 < len({run.swept[setting] for run in rivals}):
                for record in records:
                    record["ignores"] = [*record["ignores"], setting]


def label_pipelines(runs: list[Run]) -> None:
    """Set the `labels` of runs on the same trials."""
    _mark_overridden(runs)
    several_studies = len({run.study for run in runs}) > 1
    _label_by_settings(runs, several_studies)
    if several_studies:
        _label_by_own_choices(runs)
        _label_by_code(runs)
    _label_by_folder(runs)
