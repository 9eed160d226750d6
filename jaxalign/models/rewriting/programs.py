"""Walking a function's jaxpr, and putting a `Twin` in the place of each operation that has a faster form."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Var, jaxprs_in_params, primitives

from jaxalign.models.rewriting import convolution, normalising, pooling, products, random_bits
from jaxalign.models.rewriting.twin import Form, Twin, arrays_of, twin_p

Result = TypeVar("Result")

_RULES: dict[Any, Callable[[JaxprEqn, Form], Twin | None]] = {
    primitives.conv_general_dilated_p: convolution.twin_of,
    primitives.dot_general_p: products.twin_of,
    primitives.random_bits_p: random_bits.twin_of,
    primitives.reduce_window_max_p: pooling.twin_of_extreme,
    primitives.reduce_window_min_p: pooling.twin_of_extreme,
    primitives.reduce_window_sum_p: pooling.twin_of_sum,
}
"""For each primitive, the function that gives an equation's twin, or None to leave the equation as it is."""

# The jaxprs of other primitives stay as they are. That of a Pallas kernel, for one, is not compiled by XLA.
_CALLS = (
    primitives.call_p,
    primitives.closed_call_p,
    primitives.cond_p,
    primitives.jit_p,
    primitives.remat_p,
    primitives.scan_p,
    primitives.while_p,
)
_CUSTOM_DERIVATIVES = (primitives.custom_jvp_call_p, primitives.custom_vjp_call_p)


def with_cpu_forms(function: Callable[[], Result]) -> Result:
    """`function()`, with the fast forms wherever it is compiled for a CPU.

    The function is traced, so all that it computes must leave it by its result.
    """
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()
    results = jax.core.eval_jaxpr(_rewritten(traced.jaxpr), traced.consts)
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def equations(jaxpr: Jaxpr) -> Iterator[JaxprEqn]:
    """All of them, at any depth."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from equations(inner)


def _as_function(equation: JaxprEqn) -> Callable[..., Any]:
    """It holds the equation's parameters, but not its operands."""
    primitive, parameters, context = equation.primitive, equation.params, equation.ctx

    def function(*operands: Array) -> Any:
        with context.manager:
            return primitive.bind(*operands, **primitive.get_bind_params(parameters))

    return function


def _rewritten(value: Any) -> Any:
    """A jaxpr, or a parameter that may hold some. What does not change stays the same object, for JAX's caches."""
    if isinstance(value, Jaxpr):
        sources = {equation.outvars[0]: equation for equation in value.eqns if len(equation.outvars) == 1}
        steps = [_rewritten_equation(equation, sources) for equation in value.eqns]
        return value if _same(steps, value.eqns) else value.replace(eqns=steps)
    if isinstance(value, ClosedJaxpr):  # this comes second, since later releases of JAX make the two classes one
        jaxpr = _rewritten(value.jaxpr)
        return value if jaxpr is value.jaxpr else value.replace(jaxpr=jaxpr)
    if type(value) is tuple:
        parts = tuple(map(_rewritten, value))
        return value if _same(parts, value) else parts
    return value


def _same(new: Any, old: Any) -> bool:
    return all(one is other for one, other in zip(new, old, strict=True))


def _is_ordinary(equation: JaxprEqn) -> bool:
    """Whether its arrays have fixed sizes above zero, and types without a sharding, which a fast form would lose."""
    for array in arrays_of(equation):
        if not all(isinstance(size, int) and size > 0 for size in array.shape):
            return False
        if array.sharding.mesh.explicit_axes or array.manual_axis_type.varying:
            return False
    return True


def _rewritten_equation(equation: JaxprEqn, sources: dict[Var, JaxprEqn]) -> JaxprEqn:
    if equation.primitive is primitives.mul_p and _is_ordinary(equation):
        return normalising.rewritten(equation, sources) or equation
    if equation.primitive in _RULES:
        twin = _RULES[equation.primitive](equation, _as_function(equation)) if _is_ordinary(equation) else None
        if twin is None:
            return equation
        return equation.replace(primitive=twin_p, params={"twin": twin, "result": equation.outvars[0].aval})
    if equation.params.get("branches_platforms") is not None:  # its author has chosen a form for each platform
        return equation
    if equation.primitive in _CUSTOM_DERIVATIVES:
        return _with_rewritten_derivative(equation)
    if equation.primitive not in _CALLS:
        return equation
    parameters = {name: _rewritten(value) for name, value in equation.params.items()}
    return equation if _same(parameters.values(), equation.params.values()) else equation.replace(params=parameters)


def _with_rewritten_derivative(equation: JaxprEqn) -> JaxprEqn:
    """A function with a derivative of the user's own. That derivative is traced and rewritten when it is needed."""
    body = equation.params["call_jaxpr"]
    if not any(inner.primitive is primitives.conv_general_dilated_p for inner in equations(body.jaxpr)):
        return equation
    original = _as_function(equation)
    count = equation.params["num_consts"]  # the first operands are those that it closes over, and have no derivative

    def value(*operands: Array) -> list[Array]:
        return jax.core.eval_jaxpr(_rewritten(body.jaxpr), body.consts, *operands)

    def jvp(operands: tuple[Array, ...], tangents: tuple[Array, ...]) -> Any:
        return jax.jvp(functools.partial(original, *operands[:count]), operands[count:], tangents[count:])

    def forward(*operands: Array) -> Any:
        return jax.vjp(functools.partial(original, *operands[:count]), *operands[count:])

    def backward(pull_back: Any, cotangents: list[Array]) -> tuple[Array | None, ...]:
        return (None,) * count + with_cpu_forms(lambda: pull_back(cotangents))

    function: Any
    if equation.primitive is primitives.custom_jvp_call_p:
        function = jax.custom_jvp(value)
        function.defjvp(lambda operands, tangents: with_cpu_forms(lambda: jvp(operands, tangents)))
    else:
        function = jax.custom_vjp(value)
        function.defvjp(lambda *operands: with_cpu_forms(lambda: forward(*operands)), backward)
    replacement = jax.make_jaxpr(function)(*body.in_avals)
    return equation.replace(primitive=primitives.closed_call_p, params={"call_jaxpr": replacement})
