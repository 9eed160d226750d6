"""The one way in for a caller's arrays, whatever their library, type, byte order or strides.

JAX computes after a call has returned, and may read a NumPy array in place until then. So a public function takes
`as_array`, whose result the caller cannot change, or takes `borrow_array` and is done with it before it returns.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxalign.errors import InputError
from jaxalign.runtime.forks import refuse_forked_process
from jaxalign.runtime.threads import private_copy

# These bring the usual amplitudes of other sensors, in MNE's units, near to that of EEG in volts.
_GAINS_BESIDE_EEG = {"mag": 1e8, "ref_meg": 1e8, "grad": 1e6, "csd": 1e-3}


def is_recording(x: Any) -> bool:
    return hasattr(x, "get_channel_types") and hasattr(x, "get_data")


def good_data_channels(recording: Any) -> list[int]:
    """Their indices in MNE's `Epochs`, `Raw` or `Evoked`, without triggers, other sensors and bad channels."""
    try:
        data_types = set(recording.get_channel_types(only_data_chs=True))
    except ValueError:  # it has no data channel
        data_types = set()
    types = recording.get_channel_types()
    picks = [
        index
        for index, name in enumerate(recording.ch_names)
        if types[index] in data_types and name not in recording.info["bads"]
    ]
    if not picks:
        raise InputError("this MNE object has no good data channel; set its channel types, or clear info['bads'].")
    return picks


def signals_of(recording: Any, picks: list[int]) -> np.ndarray:
    """These channels. If their types differ, each has a fixed gain, so that no unit makes a channel count as flat."""
    signals = np.asarray(recording.get_data(picks=picks))
    every_type = recording.get_channel_types()
    types = [every_type[index] for index in picks]
    if len(set(types)) == 1:
        return signals
    return signals * np.array([_GAINS_BESIDE_EEG.get(kind, 1.0) for kind in types])[:, None]


def from_tensor(x: Any) -> Any:
    """Another library's array, such as a PyTorch tensor, through DLPack. Anything else stays as it is."""
    if isinstance(x, Array | np.ndarray) or not hasattr(x, "__dlpack_device__"):
        return x
    if getattr(x, "requires_grad", False):
        raise InputError("this tensor requires a gradient, which cannot pass through JAX; give tensor.detach().")
    x = x.contiguous() if hasattr(x, "contiguous") else x
    on_cpu = x.__dlpack_device__()[0] == 1
    if on_cpu and "bfloat16" not in str(getattr(x, "dtype", "")):
        return np.from_dlpack(x)
    with jax.ensure_compile_time_eval():
        return jnp.from_dlpack(x).copy().block_until_ready()


def unwrapped(x: Any) -> Any:
    """The values of an MNE object or a tensor. Anything else stays as it is, unless it has masked values."""
    if is_recording(x):
        return signals_of(x, good_data_channels(x))
    if isinstance(x, np.ma.MaskedArray) and np.ma.is_masked(x):
        raise InputError("the array has masked values, which would be read as data; fill them, or drop those trials.")
    return from_tensor(x)


def _stacked(items: list[Any] | tuple[Any, ...]) -> Any:
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(items)):
        return jnp.asarray(jax.tree.map(as_array, items))
    items = jax.tree.map(unwrapped, items)
    try:
        return np.asarray(items)
    except ValueError:
        raise InputError("the items of the list differ in shape; give them the same channels and length.") from None


@functools.cache
def _type_for_jax(dtype: np.dtype) -> np.dtype:
    """A type in this machine's byte order that JAX reads without changing the values."""
    dtype = dtype if dtype.isnative else dtype.newbyteorder("=")
    if dtype.kind == "m" or not any(jnp.issubdtype(dtype, kind) for kind in (jnp.floating, jnp.integer, jnp.bool_)):
        raise InputError(f"got values of type {dtype}, expected real numbers.")
    if dtype.kind in "iu" and dtype.itemsize > 4:  # JAX would cut these to 32 bits, and large values would wrap around
        return np.dtype(np.float32)
    return np.dtype(np.float64) if dtype == np.longdouble else dtype


def borrow_array(x: Any) -> Any:
    """`x` as a JAX array, or as a NumPy array of real numbers that may share the caller's memory.

    Integers of 64 bits become float32, so this is for signals, matrices and weights, and not for labels.
    """
    refuse_forked_process()
    if type(x) is not np.ndarray:
        x = _stacked(x) if isinstance(x, list | tuple) else unwrapped(x)
        if isinstance(x, Array):
            return x
        x = np.asarray(x)
    return x.astype(_type_for_jax(x.dtype), copy=False)


def as_array(x: Any) -> Any:
    """Like `borrow_array`, and later changes to `x` do not reach the result. `None` stays `None`."""
    return None if x is None else private_copy(borrow_array(x))


def own_tree(tree: Any) -> Any:
    """A tree, such as a network's variables, with copies of its NumPy arrays. They keep their types."""

    def own(leaf: Any) -> Any:
        return np.array(leaf, leaf.dtype.newbyteorder("=")) if isinstance(leaf, np.ndarray) else leaf

    refuse_forked_process()
    return jax.tree.map(own, tree)
