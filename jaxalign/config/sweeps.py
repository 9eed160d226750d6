"""A sweep: one study under several values of some settings. Each combination of them is a variant."""

import functools
import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from jaxalign.config import brackets, limits, paths
from jaxalign.config.arguments import plain
from jaxalign.config.front_door import read_keywords
from jaxalign.config.keywords import Keywords
from jaxalign.config.options import named, shown
from jaxalign.config.pipeline_keywords import refuse_searching_what_is_set
from jaxalign.config.protocol import traits_of
from jaxalign.config.resuming import LIST_KEYWORDS
from jaxalign.config.typed import Grid
from jaxalign.errors import InputError, unknown

_SWEPT_BY_A_LIST = ("protocol", "training_subjects", "calibration")
_NEVER_SWEPT = ("primary", "search", "label", "task", "score_by")


class Variant(NamedTuple):
    """One combination of a sweep's values.

    Attributes:
        labels: By the name of each swept setting that applies to it, what tables call its value.
        settings: All the keywords of its study.
    """

    labels: dict[str, str]
    settings: dict[str, Any]

    def __str__(self) -> str:
        return "; ".join(f"{name} {label}" for name, label in self.labels.items())


def _by_setting(sweep: Grid | None) -> dict[str, Any]:
    found = {} if sweep is None else named("sweep", functools.partial(paths.values_by_path, keyword="sweep"), sweep)
    for name in found:
        if name in LIST_KEYWORDS:
            raise InputError(f"sweep: {name} takes a list by itself; give all its values there.")
        if name in _NEVER_SWEPT:
            raise InputError(f"sweep: {name} holds for the whole sweep; set it beside the sweep.")
        if name not in Keywords.names() and not paths.is_argument(name):
            raise unknown("setting to sweep", name, ["model.ARGUMENT", "align.ARGUMENT", *Keywords.names()])
    return found


def _is_default(name: str, value: Any) -> bool:
    """For an argument, None is a value like any other."""
    if value is None:
        return not paths.is_argument(name)
    return paths.is_default(value)


def _label(name: str, value: Any) -> str:
    """The same for every way of writing the value."""
    if _is_default(name, value):
        return "all" if name == "training_subjects" else paths.DEFAULT
    if paths.is_argument(name):
        value = plain(value)
        return f"{value:g}" if isinstance(value, float) else brackets.written(value)
    parsed = Keywords.parsed(name, value)
    if parsed is None:
        return "all"
    items = parsed if type(parsed) is tuple else [parsed]
    texts = [f"{item:g}" if isinstance(item, float) else item for item in items]
    return "-".join(texts) if name == "band" else shown(texts)


def _few(values: Iterable[Any]) -> list[Any]:
    found = list(itertools.islice(values, limits.MOST_VARIANTS + 1))
    if len(found) > limits.MOST_VARIANTS:
        raise InputError(f"sweep: got over {limits.MOST_VARIANTS:,} values of one setting, the limit; sweep fewer.")
    return found


def _labelled(name: str, values: Any) -> dict[str, Any]:
    if isinstance(values, Mapping):
        labelled = [(str(label).strip(), value) for label, value in _few(values.items())]
    elif isinstance(values, Iterable):
        values = _few(values)
        try:
            labelled = [(_label(name, value), value) for value in values]
        except InputError as error:
            raise InputError(f"{error} A sweep takes a list of such values, or text that joins them by /.") from None
    else:
        labelled = []
    if not labelled or not all(label for label, _ in labelled):
        raise InputError(f"sweep: got {values!r} for {name}, expected a list of its values, or a dict by label.")
    if len(dict(labelled)) < len(labelled):
        raise InputError(f"sweep: two values of {name} have one label; drop one, or label them in a dict.")
    return dict(labelled)


def _as_list(value: Any) -> list[Any] | None:
    if isinstance(value, str):
        return brackets.items(value, ",") if len(brackets.split(value, ",")) > 1 else None
    is_a_list = isinstance(value, Iterable) and not hasattr(value, "split") and not callable(value)
    return _few(value) if is_a_list else None


def _settings_for(protocol: Any) -> set[str]:
    """Of those that only some protocols take."""
    method = Keywords.parsed("protocol", Keywords.protocol if _is_default("protocol", protocol) else protocol)
    names = set()
    if not method.is_own and method.takes("folds"):
        names.add("folds")
    if not traits_of(method).trains_on_one_subject:
        names |= {"training_subjects", "donors"}
    return names


def _without_what_the_protocol_lacks(variant: Variant, protocols: Iterable[Any]) -> Variant:
    """In a sweep of protocols, a setting that only some of them take is left out for the others."""
    taken_by_any = set().union(*map(_settings_for, protocols))
    if not taken_by_any:
        return variant
    lacking = taken_by_any - _settings_for(variant.settings.get("protocol"))
    labels = {name: label for name, label in variant.labels.items() if name not in lacking}
    settings = {name: value for name, value in variant.settings.items() if name not in lacking}
    return Variant(labels, settings)


def _common_and_swept(settings: Mapping[str, Any], sweep: Grid | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings that all variants share, and for each of the others its values by their labels."""
    swept = _by_setting(sweep)
    for name in swept:
        if settings.get(name) is not None:
            raise InputError(f"{name} is both set and swept; leave one out.")
    lists = {name: _as_list(settings.get(name)) for name in _SWEPT_BY_A_LIST}
    lists = {name: values for name, values in lists.items() if values is not None}
    common = {name: value for name, value in settings.items() if name not in lists}
    return common, {name: _labelled(name, values) for name, values in (lists | swept).items()}


def variants_of(settings: Mapping[str, Any], sweep: Grid | None) -> list[Variant]:
    """Every combination of the swept values, checked. Without a sweep, there is one variant, and it has no labels."""
    common, swept = _common_and_swept(settings, sweep)
    combinations = math.prod(map(len, swept.values()))
    limits.check_count(combinations, limits.MOST_VARIANTS, "combinations in a sweep", "sweep fewer values at once")
    variants = {}
    for combination in itertools.product(*(values.items() for values in swept.values())):
        chosen = dict(zip(swept, combination, strict=True))
        labels = {name: label for name, (label, _) in chosen.items()}
        # An argument at its default is passed on, since the front door must still find the pipelines that have it.
        given = [name for name, (_, value) in chosen.items() if paths.is_argument(name) or not _is_default(name, value)]
        values = {name: chosen[name][1] for name in given}
        variant = Variant(labels, common | values)
        variant = _without_what_the_protocol_lacks(variant, swept.get("protocol", {}).values())
        try:
            refuse_searching_what_is_set(variant.settings)
            read_keywords(variant.settings)
        except InputError as error:
            if not swept:
                raise
            raise InputError(f"with {variant}: {error}") from None
        variants[str(variant)] = variant
    return list(variants.values())
