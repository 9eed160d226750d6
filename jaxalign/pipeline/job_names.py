"""The name of a stored job. A folder fixes its own settings, so a name holds only what differs from them."""

from collections.abc import Collection, Mapping
from typing import Any

from jaxalign.config.arguments import Arguments, identity
from jaxalign.config.method import Method
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.config.search import OF_A_JOB
from jaxalign.config.start import Start
from jaxalign.pipeline.fingerprint import fingerprint

_OF_THE_INPUT = ("align_by", "robust")


def _as_plain(value: Any) -> Any:
    """The user's code has a fingerprint of its own in the name, so only its arguments count here."""
    if isinstance(value, Method):
        return [value.built_in, _as_plain(value.arguments)]
    if isinstance(value, Start):
        return value.digest
    if isinstance(value, Arguments):
        return sorted(value.items())
    return value


def _shaping_the_weights(pipeline: PipelineSpec, ignored: Collection[str]) -> dict[str, Any]:
    if not pipeline.alignment.aligns_input:
        ignored = [*ignored, *_OF_THE_INPUT]
    values = {name: value for name, value in pipeline.settings.items() if name not in ignored}
    for first_word in ("model", "align"):
        part = pipeline.parts.get(first_word)
        arguments = {} if part is None else part.arguments
        values |= {f"{first_word}.{name}": value for name, value in arguments.items()}
    values |= {f"finetune.{name}": value for name, value in pipeline.finetune.resolved_arguments().items()}
    if not any(name in ignored for name in OF_A_JOB):
        values["search"] = pipeline.search.only(OF_A_JOB).grid
    return values


def digest_of_overrides(pipeline: PipelineSpec, defaults: Mapping[str, Any], ignored: Collection[str]) -> str:
    """Of all that shapes its weights and is not as in `defaults`. It is empty if there is nothing of the kind."""
    overrides = [
        (path, _as_plain(value))
        for path, value in sorted(_shaping_the_weights(pipeline, ignored).items())
        if path not in defaults or identity(value) != identity(defaults[path])
    ]
    return fingerprint(overrides) if overrides else ""
