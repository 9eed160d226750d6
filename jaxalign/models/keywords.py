"""The optional arguments of a network's call, and which of them a given network takes."""

import inspect
from typing import Any

import flax.linen as nn

from jaxalign.errors import InputError


def accepted(network: Any) -> set[str]:
    if not isinstance(network, nn.Module):
        raise InputError(
            f"got {network!r} as a network, expected an instance of a Flax Linen module; "
            "wrap an NNX class with flax.nnx.bridge.to_linen."
        )
    return set(inspect.signature(getattr(network, "nnx_class", type(network)).__call__).parameters)


def keywords(network: nn.Module, train: bool, **others: Any) -> dict[str, Any]:
    """Those of the values that are not None and that the network takes, with the mode under each usual name."""
    offered, names = {"train": train, "training": train, "deterministic": not train, **others}, accepted(network)
    return {name: value for name, value in offered.items() if name in names and value is not None}
