"""Telling apart the pipelines of one name on different datasets, so that no row or test mixes two methods."""

import collections
from typing import Any

from jaxalign.config.options import shown
from jaxalign.config.pipeline_keywords import PipelineKeywords
from jaxalign.config.recipes import RECIPES
from jaxalign.report.labels import differing
from jaxalign.report.run import SHORTHANDS, Run, argument_path, fixed_arguments

Namesake = tuple[Run, str]
"""A run, and the name that a pipeline has in it."""

# A record has the methods, the arguments and the search that these gave. The others change no prediction.
_NOT_COMPARED = (
    *("model", "align", "finetune", "search", "search_rate", "search_decay", *SHORTHANDS.values()),
    *("seeds", "mc_dropout"),
)
_LISTS = ("stream", "donors")
_FACTS_OF_THE_DATA = ("model.frequencies",)
_MAKING_A_VOTE = ("model", "align", "finetune", "pipelines", "combine_only", "vote", *_LISTS)


def _was_given(run: Run, setting: str) -> bool:
    """By the user, or by a recipe that the user named. In a folder without `defaults`, none followed the data."""
    return setting not in run.config.get("defaults", {}) or setting in RECIPES.get(run.settings["recipe"], {})


def _values(run: Run, pipeline: str) -> dict[str, str]:
    """The settings and the arguments that have an effect on it, and what it searches."""
    record = run.records[pipeline]
    settings = run.settings_of(pipeline)
    names = [name for name in PipelineKeywords.names() if name not in (*_NOT_COMPARED, *record["ignores"])]
    values = {name: settings[name] for name in names}
    for name in _LISTS:
        if len(values.get(name, ())) > 1:  # its name says which one it has
            del values[name]
    if "=" in shown(values.get("mirror")):  # each dataset has its own names for left and right
        values["mirror"] = "auto"
    if "seeds" not in record["ignores"]:
        values["seeds"] = settings["seeds"]
    values |= fixed_arguments(record)
    texts = {name: shown(value) for name, value in values.items() if name not in _FACTS_OF_THE_DATA}
    return texts | {argument_path(path): f"searched in {shown(grid)}" for path, grid in record["search"].items()}


def _was_chosen(run: Run, pipeline: str, name: str) -> bool:
    """All arguments of the user's own methods count, since an object may have been made with them."""
    record = run.records[pipeline]
    if name in map(argument_path, (*record["settings"], *record["changed"], *record["search"])):
        return True
    if "." in name:
        return name.partition(".")[0] in record.get("printed", {})
    return name != "seeds" and _was_given(run, name)


def _by_methods(namesakes: list[Namesake]) -> list[list[str]]:
    """A label can hide them. The user's own are told apart by their code."""
    methods = ["+".join(run.records[pipeline]["methods"]) or "own" for run, pipeline in namesakes]
    return [[f"methods {words}"] if len(set(methods)) > 1 else [] for words in methods]


def _by_choices(namesakes: list[Namesake]) -> list[list[str]]:
    """Those that left a setting to the data stay together, whatever value it gave them."""
    values = [_values(*one) for one in namesakes]
    tags: list[list[str]] = [[] for _ in namesakes]
    for name in differing(values):
        known = {place: texts[name] for place, texts in enumerate(values) if name in texts}
        left_open = [place for place in known if not _was_chosen(*namesakes[place], name)]
        if len({known[place] for place in left_open}) > 1:
            known |= dict.fromkeys(left_open, shown(None))
        if len(set(known.values())) > 1:
            for place, text in known.items():
                tags[place].append(f"{name} {text}")
    return tags


def _as_in_the_first_study(namesakes: list[Namesake], identities: list[Any]) -> list[list[str]]:
    """For a difference that has no short words."""
    firsts = [namesakes[identities.index(identity)][0] for identity in identities]
    return [[f"as in {first.study}"] if len(set(firsts)) > 1 else [] for first in firsts]


def _by_code(namesakes: list[Namesake]) -> list[list[str]]:
    records = [run.records[pipeline] for run, pipeline in namesakes]
    has_own = any(record["own_model"] or record["own_alignment"] or record.get("printed") for record in records)
    codes = [record["code"] if has_own else "" for record in records]
    return _as_in_the_first_study(namesakes, codes)


def _by_voters(namesakes: list[Namesake]) -> list[list[str]]:
    """Votes whose members the data chose stay together, unless the user made those members differ."""
    by_the_data = not any(_was_given(run, setting) for run, _ in namesakes for setting in _MAKING_A_VOTE)
    identities = []
    for run, vote in namesakes:
        members = [name for name in run.voters(vote) if run.tags.get(name) or not by_the_data]
        identities.append((sorted(map(run.joined_name, members)), by_the_data or run.settings["vote"]))
    return _as_in_the_first_study(namesakes, identities)


def _split(namesakes: list[Namesake]) -> bool:
    """Tag them by the first kind of difference that they have. Says whether any got a tag."""
    first, name = namesakes[0]
    ways = (_by_methods, _by_choices, _by_code) if name in first.config["pipelines"] else (_by_voters,)
    for way in ways:
        has_split = False
        for (run, pipeline), phrases in zip(namesakes, way(namesakes), strict=True):
            new = [phrase for phrase in phrases if phrase not in run.label(pipeline).split("; ")]
            run.tags.setdefault(pipeline, []).extend(new)
            has_split |= bool(new)
        if has_split:
            return True
    return False


def _tag(pipelines: list[Namesake]) -> None:
    """A tag can leave two under one name that differ in something else, so this goes on until none do."""
    while True:
        by_name = collections.defaultdict(list)
        for run, pipeline in pipelines:
            by_name[run.joined_name(pipeline)].append((run, pipeline))
        shared = [namesakes for namesakes in by_name.values() if len({run.dataset for run, _ in namesakes}) > 1]
        if not any(map(_split, shared)):
            return


def tag_across_datasets(runs: list[Run]) -> None:
    """Set the `tags` of runs that have their `labels`. Votes come last, since they go by their members' names."""
    _tag([(run, name) for run in runs for name in run.config["pipelines"]])
    _tag([(run, name) for run in runs for name in run.votes])
