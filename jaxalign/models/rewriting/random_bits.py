"""JAX's default random bits, bit for bit, in one pass over memory.

On a CPU, JAX computes Threefry (Salmon et al., 2011) in a loop, each round of which reads and writes whole arrays.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import JaxprEqn

from jaxalign.models.rewriting.memory import written
from jaxalign.models.rewriting.twin import Form, Twin, arrays_of

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = 0x1BD11BDA
_LEAST_VALUES = 1 << 12  # fewer do not repay the time to compile


def _threefry(key: Array, counter: Array) -> Array:
    """Both words of the 20 rounds, folded into one, for counters whose high word is zero."""
    keys = (key[0], key[1], key[0] ^ key[1] ^ jnp.uint32(_PARITY))
    high = keys[0]
    low = counter + keys[1]
    for number in range(1, 6):
        for rotation in _ROTATIONS[(number - 1) % 2]:
            high = high + low
            low = high ^ ((low << rotation) | (low >> (32 - rotation)))
        high = high + keys[number % 3]
        low = low + (keys[(number + 1) % 3] + jnp.uint32(number))
    return high ^ low


def twin_of(equation: JaxprEqn, plain: Form) -> Twin | None:
    key, _ = arrays_of(equation)
    shape = equation.params["shape"]
    with equation.ctx.manager:
        counts_by_position = jax.threefry_partitionable.value
    is_default = key.dtype == jax.random.key_dtype("threefry2x32") and counts_by_position
    if not is_default or key.shape or equation.params["bit_width"] != 32:
        return None
    if not _LEAST_VALUES <= math.prod(shape) < 2**32:
        return None

    def fast(key: Array) -> Array:
        counter = lax.iota(jnp.uint32, math.prod(shape))
        bits = _threefry(written(jax.random.key_data(key), beside=counter), counter)
        return written(bits).reshape(shape)

    return Twin("random bits", plain, fast)
