"""The optional arguments of a network's call, and which of them a given network takes."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
from flax import nnx
from jax import Array

from jaxalign.errors import InputError
from jaxalign.models.calling import count_changed, mode_keywords
from jaxalign.models.from_nnx import set_mode


def _call_of(network: Any) -> Callable[..., Any]:
    if not isinstance(network, nn.Module):
        raise InputError(f"got {network!r} as a network, expected an instance of a Flax module, Linen or NNX.")
    return getattr(network, "nnx_class", type(network)).__call__


def accepted(network: Any) -> set[str]:
    """The names of the parameters of the network's call. Raises if it is no network."""
    return set(inspect.signature(_call_of(network)).parameters)


def _fresh_call(network: nn.Module, x: Array, given: dict[str, Any]) -> int:
    unbound = network.clone(parent=None)
    rngs = dict.fromkeys(("params", "dropout"), jax.random.key(0))
    variables = unbound.init(rngs, x, **given)
    _, written = unbound.apply(variables, x, rngs=rngs, mutable=True, **given)
    return count_changed(variables, written)


def keywords(network: nn.Module, x: Array, train: bool, **others: Any) -> dict[str, Any]:
    """What to call the network with besides `x`: the mode, and those of the other values that it takes."""
    given = mode_keywords(_call_of(network), functools.partial(_fresh_call, network), x, train, **others)
    if not isinstance(network, nnx.bridge.ToLinen):
        return given

    def call_in_mode(module: Any, *arguments: Any, **options: Any) -> Any:
        """Flax's bridge leaves a module in the mode in which it was made."""
        set_mode(module, train, bool(given.get("sample")))
        return module(*arguments, **options)

    return given | {"nnx_method": call_in_mode}
