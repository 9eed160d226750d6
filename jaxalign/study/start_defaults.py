"""The defaults that follow from a start: its network, its alignment, and the preprocessing that its weights suit."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from jaxalign.config.given_pipeline import GivenPipeline
from jaxalign.config.keywords import Keywords
from jaxalign.config.selection import Selection
from jaxalign.config.start import Start
from jaxalign.data import timing
from jaxalign.data.caps import Cap
from jaxalign.data.moabb_cohort import window_origin
from jaxalign.data.sources import has_events, is_moabb_name, is_name
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError
from jaxalign.pipeline.start_file import StartFile, opened
from jaxalign.study.start_checks import known_steps

Settings = dict[str, Any]


def with_starts_read(given: Mapping[str, Any]) -> Settings:
    """Each file is read once, so that all the work has the same start even if that file is replaced meanwhile."""
    read = {name: Keywords.parsed(name, given[name]) for name in ("start", "pipelines") if name in given}
    return {**given, **read}


def _methods_of(file: StartFile, chosen: Collection[str]) -> Settings:
    """Those of its first network, but for the settings that the user has `chosen`."""
    first = file.networks[0]
    needs_code = {"model": first.built_in is None and first.name, "align": file.has_own_alignment and file.alignment}
    for setting, name in needs_code.items():
        if name and setting not in chosen:
            raise InputError(f"the start {file.title} does not hold your code for {name!r}; pass that as {setting}.")
    inside = first.surroundings.words
    if file.header["alignment"]["adabn"] and not first.surroundings.latent:
        inside.append("adabn")
    outside = [] if file.alignment == "none" and inside else [file.alignment]
    values = {"model": first.name, "align": "+".join([*outside, *inside])}
    values |= {name: first.described[name] for name in ("input_norm", "crop") if first.described.get(name)}
    return {name: value for name, value in values.items() if name not in chosen}


def _sources(data: Any) -> list[Any]:
    """Several, if they are pooled."""
    if has_events(data) or not isinstance(data, Mapping | list | tuple):
        return [data]
    return list(data.values() if isinstance(data, Mapping) else data)


def _cap_of(file: StartFile, sources: list[Any]) -> Settings:
    """Nothing for trials that have its channels, or whose channels have no names."""
    names = file.intake["ch_names"]
    are_bare_arrays = any(hasattr(source, "shape") for source in sources)
    if not names or are_bare_arrays:
        return {}
    if all(isinstance(source, Trials) and source.ch_names in (None, tuple(names)) for source in sources):
        return {}
    positions = file.header.get("cap", {}).get("positions", {})
    return {"cap": Cap(tuple(names), positions).as_items()}


def _preprocessing_of(file: StartFile, data: Any, dataset_options: Any) -> Settings:
    """Trials that are cut already are only mapped onto its cap."""
    sources = _sources(data)
    values = _cap_of(file, sources)
    if not all(has_events(source) or is_name(source) for source in sources):
        return values
    values |= known_steps(file) | {"rate": file.intake["sfreq"]}
    if "window" in values and len(sources) == 1 and is_moabb_name(sources[0]):
        options = Selection(dataset_options=dataset_options).dataset_options
        values["window"] = timing.shifted(values["window"], -window_origin(sources[0], options))
    return values


def _changed(pipelines: Collection[GivenPipeline], defaults: Callable[[Mapping[str, Any]], Settings]) -> Settings:
    """The setting `pipelines`, with each one's own settings over what `defaults` makes of those."""
    if not pipelines:
        return {}
    return {"pipelines": [GivenPipeline({**defaults(one.settings), **one.settings}, one.label) for one in pipelines]}


def with_defaults_of_starts(named: Settings, chosen: Collection[str], data: Any) -> Settings:
    """The settings, over those of their starts. `chosen` names those that the user or a recipe has set for all."""
    pipelines = named.get("pipelines") or ()
    start = named.get("start")
    starts: list[Start] = list(filter(None, [start, *(pipeline.settings.get("start") for pipeline in pipelines)]))
    if not starts:
        return named

    def of_its_own_start(own: Mapping[str, Any]) -> Settings:
        return _methods_of(opened(own["start"]), {*chosen, *own}) if own.get("start") else {}

    defaults = _preprocessing_of(opened(starts[0]), data, named.get("dataset_options"))
    if start:
        set_by_each = set.intersection(*(set(one.settings) for one in pipelines)) if pipelines else set()
        defaults |= _methods_of(opened(start), {*named, *set_by_each})
    return defaults | named | _changed(pipelines, of_its_own_start)


def with_epochs_of_starts(named: Settings, from_scratch: int, from_a_start: int) -> Settings:
    """A listed pipeline that sets its own start gets the budget for that, whatever the study's is."""
    pipelines = named.get("pipelines") or ()

    def budget(own: Mapping[str, Any]) -> Settings:
        grid = Keywords.parsed("search", own.get("search", named.get("search"))) or {}
        if bool(own.get("start", named.get("start"))) == bool(named.get("start")) or "epochs" in grid:
            return {}
        return {"epochs": from_a_start if own["start"] else from_scratch}

    return named | _changed(pipelines, budget)
