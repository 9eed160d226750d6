"""Calling any Flax Linen network in one way. The trainer sees networks only through this file."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from flax.core import meta, unfreeze
from flax.traverse_util import flatten_dict
from jax import Array

from jaxalign.errors import InputError
from jaxalign.models.aligned import Aligned
from jaxalign.models.keywords import accepted, keywords
from jaxalign.models.moments import Moments
from jaxalign.models.norm_statistics import NormStatistics, using_statistics
from jaxalign.models.voting import VotingEnsemble

_PRIME = 101  # so many trials show whether a layer has them on its first axis


@dataclass(frozen=True, eq=False)
class ModelAdapter:
    """Passes `train`, `mask`, `sample` and `summary` to a network that has parameters of those names."""

    network: nn.Module

    def __post_init__(self) -> None:
        accepted(self.network)

    @property
    def inner(self) -> nn.Module:
        return self.network.network if isinstance(self.network, Aligned) else self.network

    @property
    def latent(self) -> bool:
        return isinstance(self.network, Aligned) and self.network.latent

    @property
    def by_group(self) -> bool:
        """Whether a trial's logits depend on the other trials of its group."""
        return isinstance(self.network, Aligned | VotingEnsemble) and self.network.by_group

    @property
    def subjects(self) -> int:
        """How many of the logits in training name the subject."""
        return self.network.subjects if isinstance(self.network, Aligned) else 0

    @property
    def summarise(self) -> Callable[[Array], Array | None]:
        none = "summary" not in accepted(self.network) or not hasattr(self.network, "summarise")
        return (lambda _: None) if none else self.network.summarise

    @property
    def learning_rate(self) -> float:
        return getattr(self.inner, "learning_rate", 1e-3)

    def inner_params(self, params: Any) -> Any:
        return params["network"] if isinstance(self.network, Aligned) else params

    def last_layer(self, params: Any) -> Any:
        """The part of the parameters that a linear probe trains."""
        if not hasattr(self.inner, "last_layer"):
            raise InputError(
                f"{type(self.inner).__name__} does not say which parameters a linear probe trains; give it an "
                "attribute last_layer, a tuple of keys of its 'params'."
            )
        params = self.inner_params(params)
        if missing := set(self.inner.last_layer) - set(params):
            raise InputError(f"last_layer names {sorted(missing)}, expected some of {sorted(params)}.")
        part = {name: params[name] for name in self.inner.last_layer}
        return {"network": part} if isinstance(self.network, Aligned) else part

    def with_trained(self, variables: Any, part: Any) -> Any:
        """The variables with this part of their parameters replaced."""
        params = self.inner_params(variables["params"]) | self.inner_params(part)
        return variables | {"params": {"network": params} if isinstance(self.network, Aligned) else params}

    def init(self, key: Array, x: Array) -> dict[str, Any]:
        rngs = {"params": key, "dropout": jax.random.fold_in(key, 1)}
        return unfreeze(meta.unbox(self.network.init(rngs, x, **keywords(self.network, False))))

    def _ours(self, **values: Any) -> dict[str, Any]:
        return values if isinstance(self.network, Aligned) else {}

    def training(
        self, variables: Any, x: Array, key: Array, mask: Array, summary: Array | None, groups: int = 1
    ) -> tuple[Array, Any]:
        """Logits, with those for subjects last, and the collections that training changes besides the parameters."""
        changing = [name for name in variables if name != "params"]
        given = keywords(self.network, True, mask=mask, summary=summary, **self._ours(groups=groups, heads=True))
        logits, changed = self.network.apply(variables, x, rngs={"dropout": key}, mutable=changing, **given)
        return logits, unfreeze(changed)

    def evaluation(self, variables: Any, x: Array, key: Array | None = None, **grouping: Any) -> Array:
        """Logits, changing no variable. With a key, dropout is on if the network takes `sample`.

        `grouping` is `mask`, `groups` and `summary`, for a network that aligns by group.
        """
        given = keywords(self.network, False, sample=key is not None or None, **(grouping if self.by_group else {}))
        return self.network.apply(variables, x, rngs=None if key is None else {"dropout": key}, **given)  # type: ignore[return-value]

    def pooled(self, variables: Any, x: Array, pool: NormStatistics, key: Array | None = None) -> Array:
        """Logits under that pool, which then holds what each layer measured."""
        with using_statistics(pool):
            return self.evaluation(variables, x, key)

    def blank_moments(self, variables: Any, shape: tuple[int, ...], norms: bool) -> dict[str, Moments]:
        """Moments without samples for each layer that a pool serves. Raises if it misses one with statistics."""

        def measured(variables: Any, x: Array) -> dict[str, Moments]:
            self.pooled(variables, x, pool := NormStatistics(jnp.ones(len(x)), norms=norms))
            return pool.measured

        found = jax.eval_shape(measured, variables, jax.ShapeDtypeStruct((_PRIME, *shape[-2:]), np.float32))
        stored = {"/".join(map(str, path[:-1])) for path in flatten_dict(variables.get("batch_stats", {}))}
        if (norms or self.latent) and (missed := sorted(stored - set(found))):
            raise InputError(
                f"the statistics of the layer {missed[0]!r} of {type(self.inner).__name__} cannot be replaced; "
                "use flax.linen.BatchNorm, outside any lifted transform."
            )
        return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), found)
