"""Several trained models as one network."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from jaxalign.models.keywords import keywords
from jaxalign.models.outputs import is_a_number


class VotingEnsemble(nn.Module):
    """Several networks that vote. Its logits are the logarithm of their mean probabilities.

    Networks that predict a number give their mean.

    Each member has its own scale for the signals. Without `weights`, all count alike.

    The variables of member `n` stand under `members_n`.
    """

    members: tuple[nn.Module, ...]
    scales: tuple[float, ...]
    weights: tuple[float, ...] | None = None

    @property
    def by_group(self) -> bool:
        return any(getattr(member, "by_group", False) for member in self.members)

    def __call__(self, x: Array) -> Array:
        members = zip(self.members, self.scales, strict=True)
        each = [member(scale * x, **keywords(member, x, False)) for member, scale in members]
        weights = None if self.weights is None else jnp.array(self.weights)
        if is_a_number(each[0]):
            return jnp.average(jnp.stack(each), 0, weights)
        return jnp.log(jnp.average(jax.nn.softmax(jnp.stack(each)), 0, weights))
