"""From the value of `model` to a model for the trials at hand. Classes and factories are told what they ask for."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import flax.linen as nn
from flax import nnx

from jaxalign.config.catalogue import MODEL
from jaxalign.config.method import Method, as_method
from jaxalign.config.user_code import call_with_wanted, parameters_of, running_user_code
from jaxalign.errors import InputError
from jaxalign.models.from_nnx import FromNNX, as_linen


@dataclass(frozen=True)
class ModelContext:
    """What a model's class or factory gets, for each of these names that it has a parameter of.

    In a regression, `classes` is 1.
    """

    classes: int
    channels: int | None = None
    times: int | None = None
    sfreq: float | None = None
    dropout: float | None = None


USUAL_DROPOUT = 0.25  # for a parameter without a default


def is_factory(value: Any) -> bool:
    """Whether it makes a model, and is none itself."""
    return inspect.isclass(value) or (callable(value) and not isinstance(value, nn.Module | nnx.Module))


def _with_rngs(build: Callable[..., nnx.Module], rngs: nnx.Rngs) -> nnx.Module:
    return build(rngs=rngs)


def _offered(method: Method, factory: Any, context: ModelContext) -> dict[str, Any]:
    """What the factory may ask for. The method's own arguments go before it."""
    dropout = parameters_of(factory).get("dropout")
    if dropout is not None and dropout.default is inspect.Parameter.empty and context.dropout is None:
        context = dataclasses.replace(context, dropout=USUAL_DROPOUT)
    return {name: value for name, value in dataclasses.asdict(context).items() if name not in method.arguments}


def build_model(method: Method, context: ModelContext) -> Any:
    """The model as a value. A network comes as a Linen module, whichever way it was written."""
    value = method.load()
    if hasattr(value, "state_dict"):
        raise InputError(f"the model {method.name!r} is a PyTorch module; wrap it in braindecode's EEGClassifier.")
    if not is_factory(value) or (hasattr(value, "fit") and not inspect.isclass(value)):
        return as_linen(value)
    wanted = parameters_of(value)
    if "sfreq" in wanted and context.sfreq is None and not method.is_own:
        raise InputError(
            f"{method.name} sizes its filters by the sampling rate, which is unknown; add sfreq to the data."
        )
    build = functools.partial(call_with_wanted, value, **_offered(method, value, context))
    fix = (
        "its parameters without defaults may be classes, channels, times, sfreq, dropout and rngs; give any other in "
        "brackets after its name, or pass an instance"
    )
    with running_user_code(f"making the model {method.name!r}", fix):
        if "rngs" in wanted:
            return FromNNX.of_factory(functools.partial(_with_rngs, build))
        return as_linen(build())


def named_network(name: str, classes: int, sfreq: float | None) -> Any:
    """The built-in network of that name."""
    return build_model(as_method(MODEL, name), ModelContext(classes, sfreq=sfreq))
