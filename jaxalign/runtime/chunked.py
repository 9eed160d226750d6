"""Large arrays in main memory, through a kernel a block at a time.

JAX takes several times longer to copy a large NumPy array, and to get memory for its result, than these kernels run.
"""

import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxalign.runtime.resources import cores, shareable_empty
from jaxalign.runtime.threads import cpu_of, in_threads, one_core_jit, private_copy, to_device

_BLOCK_BYTES = 2 << 20


def _call(kernel: Callable[..., jax.Array], options: tuple[Any, ...], *arrays: jax.Array) -> jax.Array:
    return kernel(*arrays, *options)


_whole, _block = (jit(_call, static_argnums=(0, 1)) for jit in (jax.jit, one_core_jit))


def over_matrices(kernel: Callable[..., jax.Array], x: Any, *others: Any, options: tuple[Any, ...] = ()) -> jax.Array:
    """`kernel(x, *others, *options)`, compiled. It maps matrices to matrices, and `others` broadcast to `x`'s batch.

    No argument is read after the call has returned.
    """
    if x.ndim < 3 or x.nbytes <= 2 * _BLOCK_BYTES or any(cpu_of(array) is None for array in (x, *others)):
        return _whole(kernel, options, *map(private_copy, (x, *others)))
    others = tuple(np.broadcast_to(array, x.shape[:-2] + array.shape[-2:]) for array in others)
    arrays = [np.asarray(array).reshape(-1, *array.shape[-2:]) for array in (x, *others)]
    count, local = len(arrays[0]), threading.local()
    size = min(max(_BLOCK_BYTES // arrays[0][0].nbytes, 1), count)
    like = _whole.eval_shape(kernel, options, *(array[:size] for array in arrays))
    out = shareable_empty((count, *like.shape[1:]), like.dtype)

    def one(start: int) -> None:
        if not hasattr(local, "buffers"):
            local.buffers = [shareable_empty(array[:size].shape, array.dtype) for array in arrays]
        first = min(start, count - size)  # the last block moves back, so that one program serves all
        for buffer, array in zip(local.buffers, arrays, strict=True):
            buffer[:] = array[first : first + size]
        out[start : first + size] = np.asarray(_block(kernel, options, *local.buffers))[start - first :]

    in_threads(one, range(0, count, size), cores())
    return to_device(out.reshape(*x.shape[:-2], *like.shape[1:]), x)
