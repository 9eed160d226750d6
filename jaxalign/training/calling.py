"""Calling any Flax Linen network in one way. The trainer sees networks only through this file."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import flax.linen as nn
import jax
from flax.core import meta, unfreeze
from jax import Array

from jaxalign.errors import InputError


@dataclass(frozen=True, eq=False)
class Caller:
    """Passes `train`, `mask`, `sample` and `summary` to a network that has parameters of those names."""

    network: nn.Module

    def __post_init__(self) -> None:
        if not isinstance(self.network, nn.Module):
            raise InputError(
                f"got {self.network!r} as a network, expected an instance of a Flax Linen module; "
                "wrap an NNX class with flax.nnx.bridge.to_linen."
            )

    @cached_property
    def accepted(self) -> set[str]:
        return set(inspect.signature(getattr(self.network, "nnx_class", type(self.network)).__call__).parameters)

    @property
    def summarise(self) -> Callable[[Array], Array] | None:
        return getattr(self.network, "summarise", None) if "summary" in self.accepted else None

    @property
    def learning_rate(self) -> float:
        return getattr(self.network, "learning_rate", 1e-3)

    def last_layer(self) -> tuple[str, ...]:
        if not hasattr(self.network, "last_layer"):
            raise InputError(
                f"{type(self.network).__name__} does not say which parameters a linear probe trains; give it an "
                "attribute last_layer, a tuple of keys of its 'params'."
            )
        return tuple(self.network.last_layer)

    def _keywords(self, train: bool, **others: Any) -> dict[str, Any]:
        offered = {"train": train, "training": train, "deterministic": not train, **others}
        return {name: value for name, value in offered.items() if name in self.accepted and value is not None}

    def init(self, key: Array, x: Array) -> dict[str, Any]:
        rngs = {"params": key, "dropout": jax.random.fold_in(key, 1)}
        return unfreeze(meta.unbox(self.network.init(rngs, x, **self._keywords(False))))

    def training(self, variables: Any, x: Array, key: Array, mask: Array, summary: Array | None) -> tuple[Array, Any]:
        """Logits, and the collections that training changes besides the parameters."""
        changing = [name for name in variables if name != "params"]
        keywords = self._keywords(True, mask=mask, summary=summary)
        logits, changed = self.network.apply(variables, x, rngs={"dropout": key}, mutable=changing, **keywords)
        return logits, unfreeze(changed)

    def evaluation(self, variables: Any, x: Array, key: Array | None = None) -> Array:
        """Logits under the stored statistics. With a key, dropout is on if the network takes `sample`."""
        if key is None:
            return self.network.apply(variables, x, **self._keywords(False))  # type: ignore[return-value]
        return self.network.apply(variables, x, rngs={"dropout": key}, **self._keywords(False, sample=True))  # type: ignore[return-value]
