"""From the value of `model` to a model for the trials at hand. Classes and factories are told what they ask for."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import flax.linen as nn
from flax import nnx

from jaxalign.config.catalogue import MODELS
from jaxalign.config.plugins import Plugin, as_plugin, call_with_wanted, parameters_of, running_user_code
from jaxalign.errors import InputError
from jaxalign.models.from_nnx import FromNNX, as_linen


@dataclass(frozen=True)
class ModelContext:
    """What a model's class or factory gets, for each of these names that it has a parameter of."""

    classes: int
    channels: int | None = None
    times: int | None = None
    sfreq: float | None = None
    dropout: float | None = None


_USUAL_DROPOUT = 0.25  # for a parameter without a default


def is_factory(value: Any) -> bool:
    """Whether it makes a model, and is none itself."""
    return inspect.isclass(value) or (callable(value) and not isinstance(value, nn.Module | nnx.Module))


def _with_rngs(build: Callable[..., nnx.Module], rngs: nnx.Rngs) -> nnx.Module:
    return build(rngs=rngs)


def _requires_dropout(factory: Any) -> bool:
    parameters = inspect.signature(factory.__init__ if inspect.isclass(factory) else factory).parameters
    return parameters["dropout"].default is inspect.Parameter.empty


def build_model(plugin: Plugin, context: ModelContext) -> Any:
    """The model as a value. A network comes as a Linen module, whichever way it was written."""
    value = plugin.load()
    if hasattr(value, "state_dict"):
        raise InputError(f"the model {plugin.name!r} is a PyTorch module; wrap it in braindecode's EEGClassifier.")
    if not is_factory(value) or (hasattr(value, "fit") and not inspect.isclass(value)):
        return as_linen(value)
    wanted = parameters_of(value)
    if "sfreq" in wanted and context.sfreq is None and not plugin.is_own:
        raise InputError(
            f"{plugin.name} sizes its filters by the sampling rate, which is unknown; add sfreq to the data."
        )
    if "dropout" in wanted and context.dropout is None and _requires_dropout(value):
        context = dataclasses.replace(context, dropout=_USUAL_DROPOUT)
    build = functools.partial(call_with_wanted, value, **dataclasses.asdict(context))
    fix = (
        "its parameters without defaults may be classes, channels, times, sfreq, dropout and rngs; or pass an instance"
    )
    with running_user_code(f"making the model {plugin.name!r}", fix):
        if "rngs" in wanted:
            return FromNNX.of_factory(functools.partial(_with_rngs, build))
        return as_linen(build())


def named_network(name: str, classes: int, sfreq: float | None) -> Any:
    """The built-in network of that name."""
    return build_model(as_plugin("model", MODELS, name), ModelContext(classes, sfreq=sfreq))
