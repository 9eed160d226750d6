"""The arguments of a study's built-in methods, with their defaults filled in.

The key of a job names its methods and nothing of their sizes. A study folder keeps these arguments, so that it is never
resumed with others after a default has changed. The user's own code has a fingerprint instead.
"""

import dataclasses
import inspect
import json
from collections.abc import Iterator
from typing import Any

from jaxalign.config.catalogue import AUGMENTATIONS, LOSSES
from jaxalign.config.plugins import Plugin, as_plugin
from jaxalign.config.settings import Study
from jaxalign.models.building import build_model
from jaxalign.pipeline.assembly import Assembly

Arguments = dict[str, Any]

# These follow from the data, are Flax's own, or change no result.
_NOT_ARGUMENTS = ("classes", "sfreq", "flickers", "notes", "parent", "name", "fast")


def _is_plain(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(_is_plain(item) for item in value)
    return value is None or isinstance(value, bool | int | float | str)


def fields_of(method: Any) -> Arguments:
    """The fields of a model or an alignment that hold numbers or text, as JSON gives them back."""
    if not dataclasses.is_dataclass(method):
        return {}
    fields = [field for field in dataclasses.fields(method) if field.metadata.get("argument", True)]
    names = [field.name for field in fields if field.name not in _NOT_ARGUMENTS]
    plain = {name: getattr(method, name) for name in names if _is_plain(getattr(method, name))}
    return json.loads(json.dumps(plain))


def _argument_of(function: Plugin | None, name: str, setting: Any) -> Arguments:
    """The argument that a setting gives to a built-in function, or else the function's default for it."""
    if function is None or function.is_own:
        return {}
    parameter = inspect.signature(function.load()).parameters.get(name)
    if parameter is None:
        return {}
    return {name: parameter.default if setting is None else setting}


def _of_functions(study: Study) -> Iterator[tuple[str, Plugin | None, Arguments]]:
    loss = study.loss
    if study.label_smoothing is not None:
        loss = as_plugin("loss", LOSSES, "smoothed-cross-entropy")
    augmentation = study.augment
    if study.segments is not None:
        augmentation = as_plugin("augmentation", AUGMENTATIONS, "recombine-segments")
    yield "protocol", study.protocol, _argument_of(study.protocol, "folds", study.folds)
    yield "loss", loss, _argument_of(loss, "smoothing", study.label_smoothing)
    yield "augmentation", augmentation, _argument_of(augmentation, "segments", study.segments)


def _of_pipelines(assembly: Assembly) -> Iterator[tuple[str, Plugin | None, Arguments]]:
    for (model, alignment), runner in assembly.runners.items():
        if not model.is_own:
            arguments = fields_of(build_model(model, runner.model.context))
            if runner.model.learning_rate is not None:
                arguments["learning_rate"] = runner.model.learning_rate
            yield "model", model, arguments
        reference = alignment.reference
        if alignment.has_reference and not reference.is_own:
            yield "alignment", reference, fields_of(runner.source.alignments[reference].method)


def resolved_arguments(study: Study, assembly: Assembly) -> dict[str, Arguments]:
    """By the kind and the name of each built-in model and alignment, and of each function that has arguments."""
    found = {}
    for kind, plugin, arguments in (*_of_pipelines(assembly), *_of_functions(study)):
        if plugin is not None and (arguments or kind in ("model", "alignment")):
            found[f"{kind} {plugin.built_in}"] = arguments
    return found
