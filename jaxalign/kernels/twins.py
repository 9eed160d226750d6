"""A JAX function with a faster twin in NumPy, which takes its place inside the caller's `jit` where that is safe.

The twin is reached by a callback into Python. A callback cannot be differentiated, exported or divided among devices.
So the choice is left until the program is compiled, and the callback enters only one that runs here, on one CPU device.
Derivatives, exports and all other programs get the JAX function itself.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.experimental.buffer_callback import buffer_callback
from jax.extend.core import ClosedJaxpr, Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir

from jaxalign.kernels.team import map_on_cores
from jaxalign.runtime.resources import prefer_large_pages


@dataclass(frozen=True, eq=False)
class _Pair:
    """The two forms, on flat lists of arrays. JAX would rewrite a definition that stood bare among the parameters."""

    definition: ClosedJaxpr
    twin: Callable[[Sequence[np.ndarray], Sequence[np.ndarray]], None]


def with_twin(function: Callable[..., Any], twin: Callable[..., None], *arguments: Any) -> Any:
    """`function(*arguments)`. `twin(results, *arguments)` fills NumPy arrays with the same values.

    The arguments and the results may be trees. The twin must not call JAX, and the function must close over no tracer.
    """
    leaves, argument_tree = jax.tree.flatten(arguments)
    definition, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    result_tree = jax.tree.structure(shapes)

    def flat_twin(results: Sequence[np.ndarray], inputs: Sequence[np.ndarray]) -> None:
        twin(jax.tree.unflatten(result_tree, results), *jax.tree.unflatten(argument_tree, inputs))

    return jax.tree.unflatten(result_tree, _twinned.bind(*leaves, pair=_Pair(definition, flat_twin)))


def _by_definition(*inputs: Any, pair: _Pair) -> Any:
    return jaxpr_as_fun(pair.definition)(*inputs)


def _by_callback(*inputs: Any, pair: _Pair) -> Any:
    def callback(_: Any, result_buffers: Any, *input_buffers: Any) -> None:
        results = [np.asarray(buffer) for buffer in result_buffers]
        for result in results:
            prefer_large_pages(result)
        pair.twin(results, [np.asarray(buffer) for buffer in input_buffers])

    return buffer_callback(callback, list(pair.definition.out_avals))(*inputs)


def _lower_for_cpu(context: Any, *inputs: Any, **parameters: Any) -> Any:
    module = context.module_context
    runs_here = not module.lowering_parameters.for_export and len(module.platforms) == 1
    on_one_device = getattr(module.axis_context, "num_devices", None) == 1
    form = _by_callback if runs_here and on_one_device else _by_definition
    return mlir.lower_fun(form, multiple_results=True)(context, *inputs, **parameters)


def _derivative(inputs: Any, tangents: Any, *, pair: _Pair) -> Any:
    """By the inputs that vary alone, since a zero tangent times an infinite slope would be NaN."""
    varying = [number for number, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]

    def of_varying(*values: Any) -> Any:
        replaced = dict(zip(varying, values, strict=True))
        return jaxpr_as_fun(pair.definition)(*(replaced.get(number, value) for number, value in enumerate(inputs)))

    return jax.jvp(of_varying, [inputs[number] for number in varying], [tangents[number] for number in varying])


def _batched(inputs: Any, axes: Any, *, pair: _Pair) -> Any:
    inputs = [one if axis is None else jax.numpy.moveaxis(one, axis, 0) for one, axis in zip(inputs, axes, strict=True)]
    in_axes = [None if axis is None else 0 for axis in axes]

    def entry_by_entry(results: Sequence[np.ndarray], *arrays: np.ndarray) -> None:
        def one_entry(number: int) -> None:
            own = [array if axis is None else array[number, ...] for array, axis in zip(arrays, axes, strict=True)]
            pair.twin([result[number, ...] for result in results], own)

        map_on_cores(one_entry, len(results[0]))

    results = with_twin(jax.vmap(jaxpr_as_fun(pair.definition), in_axes), entry_by_entry, *inputs)
    return results, [0] * len(results)


_twinned = Primitive("with_twin")
_twinned.multiple_results = True
_twinned.def_impl(_by_definition)
_twinned.def_abstract_eval(lambda *inputs, pair: pair.definition.out_avals)
ad.primitive_jvps[_twinned] = _derivative
batching.primitive_batchers[_twinned] = _batched
mlir.register_lowering(_twinned, mlir.lower_fun(_by_definition, multiple_results=True))
mlir.register_lowering(_twinned, _lower_for_cpu, platform="cpu")
