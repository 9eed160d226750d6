"""Multi-head self-attention (Vaswani et al., 2017), and the layer norm that goes before it."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxalign.linalg.arrays import matmul
from jaxalign.models.layers import dropped, materialise


def standardised(x: Array, epsilon: float) -> Array:
    """Zero mean and unit variance along the last axis."""
    x = x - x.mean(-1, keepdims=True)
    return x * lax.rsqrt((x * x).mean(-1, keepdims=True) + epsilon)


def attend(
    queries: Array, keys: Array, values: Array, heads: int, words: Array | None = None, rate: float = 0.0
) -> Array:
    """Attention between the tokens of `(..., tokens, features)`. `words` and `rate` drop some of its weights."""
    shape = queries.shape
    queries, keys, values = (
        materialise(jnp.swapaxes(x.reshape(*shape[:-1], heads, -1), -3, -2)) for x in (queries, keys, values)
    )
    weights = jax.nn.softmax(matmul(queries * queries.shape[-1] ** -0.5, keys.mT))
    return jnp.swapaxes(matmul(dropped(weights, words, rate), values), -3, -2).reshape(shape)
