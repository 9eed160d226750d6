"""A pipeline as the user gives it: some keywords, with all others left to the study and to the data."""

import collections
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from jaxalign.config import brackets, limits, paths
from jaxalign.config.arguments import Arguments, as_json
from jaxalign.config.method import Method
from jaxalign.config.options import shown
from jaxalign.config.pipeline_keywords import LISTS, SHORTHANDS, PipelineKeywords, refuse_searching_what_is_set
from jaxalign.errors import InputError, unknown

_EXAMPLE = "model=eegnet(f1=16) align=euclidean epochs=60"
_OPEN_IF_NONE = ("model", "align", "epochs", *SHORTHANDS)


def _no_setting_of_a_pipeline(name: str) -> InputError:
    error = unknown("setting of a pipeline", name, ["label", *PipelineKeywords.names()], most=12)
    return InputError(
        f"{error} An argument goes in brackets after its method, as in eegnet(f1=16). The trials, the protocol and the "
        "folder are set for the whole study, in TOML above the first [[pipeline]]."
    )


def _parsed(name: str, value: Any) -> Any:
    if paths.is_argument(name):
        return value
    if name not in PipelineKeywords.names():
        raise _no_setting_of_a_pipeline(name)
    parsed = PipelineKeywords.parsed(name, value)
    if name in LISTS and len(parsed) > 1:
        raise InputError(f"a pipeline has one {name}, and got {shown(parsed)}; make a pipeline for each.")
    return parsed


class GivenPipeline:
    """The keywords of one pipeline, each checked by itself.

    Attributes:
        settings: The parsed values of the keywords that were given.
        label: What tables call it, if not by its model and alignment.
    """

    def __init__(self, settings: Mapping[str, Any], label: str | None = None) -> None:
        if label is not None and not (isinstance(label, str | int) and str(label).strip()):
            raise InputError(f"got the label {label!r}, expected text.")
        given = {name: value for name, value in settings.items() if value is not None or name not in _OPEN_IF_NONE}
        self._settings = Arguments({name: _parsed(name, value) for name, value in given.items()})
        refuse_searching_what_is_set(self._settings)
        self._label = None if label is None else str(label).strip()

    @property
    def settings(self) -> Mapping[str, Any]:
        return self._settings

    @property
    def label(self) -> str | None:
        return self._label

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GivenPipeline) and (self.settings, self.label) == (other.settings, other.label)

    def __hash__(self) -> int:
        return hash((self._settings, self._label))

    def __str__(self) -> str:
        labelled = {"label": self.label} if self.label else {}
        settings = labelled | as_json(self.settings)
        return " ".join(f"{name}={shown(value)}" for name, value in settings.items())


def _model_and_alignment(pipeline: GivenPipeline) -> dict[str, Method]:
    """Those of the two that it names."""
    methods = {}
    if "model" in pipeline.settings:
        methods["model"] = pipeline.settings["model"][0]
    if "align" in pipeline.settings:
        methods["align"] = pipeline.settings["align"][0].method
    return methods


def with_arguments_of_objects(pipelines: Sequence[GivenPipeline], varied: Collection[str]) -> list[GivenPipeline]:
    """The pipelines, in which `Power(alpha=0.3)` as an object is the same as in text.

    An object's value gives way to its pipeline's search, since an instance may need one to be made at all.
    It gives way to a path that the study has `varied` too, unless another pipeline has an object of that class.
    """
    classes = collections.Counter(
        type(method.source) for pipeline in pipelines for method in _model_and_alignment(pipeline).values()
    )
    found = []
    for pipeline in pipelines:
        settings = dict(pipeline.settings)
        own_paths = [*(settings.get("search") or ()), *filter(paths.is_argument, settings)]
        for part, method in _model_and_alignment(pipeline).items():
            open_paths = [*own_paths, *(varied if classes[type(method.source)] == 1 else ())]
            names = [name for its_part, name in map(paths.part_and_name, open_paths) if its_part == part]
            method = method.as_if_in_brackets(without=names)
            settings[part] = [method if part == "model" else replace(settings[part][0], method=method)]
        found.append(GivenPipeline(settings, pipeline.label))
    return found


def _from_text(text: str) -> dict[str, Any]:
    """From the words of `--pipeline`. Only `search` may stand several times."""
    settings: dict[str, Any] = {}
    for word in brackets.items(text, " \t\n"):
        written, equals, value = word.partition("=")
        if not equals:
            raise InputError(f"got {word!r}, expected settings with their values, as in {_EXAMPLE}.")
        name = paths.normalised(written)
        if name == "search":
            settings.setdefault(name, []).append(value)
            continue
        if name in settings:
            raise InputError(f"got {text!r}, which sets {name} twice; keep one.")
        is_literal = paths.is_argument(name) or value.startswith(("'", '"'))
        settings[name] = brackets.literal(value) if is_literal else value
    return settings


def _from_table(table: Mapping[str, Any]) -> dict[str, Any]:
    return {paths.normalised(key): value for key, value in table.items()}


def _as_pipeline(value: Any) -> GivenPipeline:
    if isinstance(value, GivenPipeline):
        return value
    if not isinstance(value, str | Mapping):
        raise InputError(f"got {value!r}, expected a jaxalign.Pipeline; a model or an estimator goes inside one.")
    settings = _from_text(value) if isinstance(value, str) else _from_table(value)
    label = settings.pop("label", None)
    return GivenPipeline(settings, label)


def parse_pipelines(value: Any) -> tuple[GivenPipeline, ...]:
    """From one pipeline or a list. Each may be a `Pipeline`, a dict of its keywords, or text."""
    is_list = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    items = limits.at_most(value, limits.MOST_PIPELINES) if is_list else [value]
    if not items:
        raise InputError("the list is empty; name at least one.")
    return tuple(dict.fromkeys(_as_pipeline(item) for item in items))
