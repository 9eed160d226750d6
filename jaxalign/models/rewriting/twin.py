"""An operation in two forms: the user's own, and one that is faster on a CPU.

The choice falls when a program is compiled, after every derivative and `vmap` has been taken. So a program for a GPU or
TPU holds only the plain form and JAX's own derivatives of it, and the fast form is never even traced for it.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import JaxprEqn, Primitive
from jax.interpreters import ad, batching, mlir

from jaxalign.models.rewriting.memory import written

Form = Callable[..., Array]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Twin:
    """Two functions that give the same array from the same operands.

    Attributes:
        name: For the text of a jaxpr.
        plain: The operation as the user wrote it.
        fast: The form for a CPU. It needs only a reverse-mode derivative, and only the first.
        tangent: For a function of one operand that is not linear: the twin from that operand and its tangent to the
            tangent of the result. Without it, the function is linear in each operand but the `constants`.
        constants: How many of the first operands have a derivative of zero.
        fuses: Whether XLA may merge the fast form with the operations before and after it.
        transposes: How often it has been transposed.
    """

    name: str
    plain: Form
    fast: Form
    tangent: "Twin | None" = None
    constants: int = 0
    fuses: bool = False
    transposes: int = 0

    def __repr__(self) -> str:
        return self.name


def arrays_of(equation: JaxprEqn) -> list[Any]:
    """The shape and type of each operand, and then of the result."""
    return [variable.aval for variable in (*equation.invars, *equation.outvars)]


twin_p = Primitive("twin")
"""Its parameters are the `twin`, and the shape and type of its `result`."""


def _jvp(primals: Sequence[Array], tangents: Sequence[Any], *, twin: Twin, result: Any) -> tuple[Array, Any]:
    value = twin_p.bind(*primals, twin=twin, result=result)
    if twin.tangent is not None:
        return value, twin_p.bind(primals[0], tangents[0], twin=twin.tangent, result=result)
    terms = [
        twin_p.bind(*primals[:place], tangent, *primals[place + 1 :], twin=twin, result=result)
        for place, tangent in enumerate(tangents)
        if place >= twin.constants and not isinstance(tangent, ad.Zero)
    ]
    return value, sum(terms[1:], terms[0]) if terms else ad.Zero(result.to_tangent_aval())


def _transposed(form: Form, place: int, operand: Any) -> Form:
    """The form from the cotangent, which stands in the place of a linear operand, to that operand's cotangent."""

    def transposed(*operands: Array) -> Array:
        def of_operand(value: Array) -> Array:
            return form(*operands[:place], value, *operands[place + 1 :])

        _, pull_back = jax.vjp(of_operand, jnp.zeros(operand.shape, operand.dtype))
        return pull_back(operands[place])[0]

    return transposed


def _transpose(cotangent: Any, *operands: Any, twin: Twin, result: Any) -> list[Array | None]:
    place = [ad.is_undefined_primal(operand) for operand in operands].index(True)
    operand = operands[place].aval
    cotangents: list[Array | None] = [None] * len(operands)
    if isinstance(cotangent, ad.Zero):
        return cotangents
    plain = _transposed(twin.plain, place, operand)
    fast = plain if twin.transposes else _transposed(twin.fast, place, operand)
    transposed = dataclasses.replace(
        twin, name=f"transposed {twin.name}", plain=plain, fast=fast, transposes=twin.transposes + 1
    )
    given = (*operands[:place], cotangent, *operands[place + 1 :])
    cotangents[place] = twin_p.bind(*given, twin=transposed, result=operand)
    return cotangents


def _mapped(twin: Twin, axes: Sequence[int | None]) -> Twin:
    """Under `vmap`. A CPU takes one fold after another, since a batch of kernels would be a grouped convolution."""

    def in_turn(*operands: Array) -> Array:
        def one(mapped: dict[int, Array]) -> Array:
            return twin.fast(*(mapped.get(place, operand) for place, operand in enumerate(operands)))

        leading = {place: jnp.moveaxis(operands[place], axis, 0) for place, axis in enumerate(axes) if axis is not None}
        return lax.map(one, leading)

    tangent = None if twin.tangent is None else _mapped(twin.tangent, (axes[0], axes[0]))
    return dataclasses.replace(twin, plain=jax.vmap(twin.plain, tuple(axes)), fast=in_turn, tangent=tangent)


def _batch(operands: Sequence[Array], axes: Sequence[int | None], *, twin: Twin, result: Any) -> tuple[Array, int]:
    size = next(operand.shape[axis] for operand, axis in zip(operands, axes, strict=True) if axis is not None)
    stacked = jax.core.ShapedArray((size, *result.shape), result.dtype)
    return twin_p.bind(*operands, twin=_mapped(twin, axes), result=stacked), 0


def _plain(*operands: Array, twin: Twin, result: Any) -> Array:
    return twin.plain(*operands)


def _fast(*operands: Array, twin: Twin, result: Any) -> Array:
    """A form's reshapes are kept out of the loops around it, where XLA would divide to find each index."""
    if twin.fuses:
        return twin.fast(*operands)
    return written(twin.fast(*map(written, operands)))


twin_p.def_impl(_plain)
twin_p.def_abstract_eval(lambda *operands, twin, result: result)
ad.primitive_jvps[twin_p] = _jvp
ad.primitive_transposes[twin_p] = _transpose
batching.primitive_batchers[twin_p] = _batch
mlir.register_lowering(twin_p, mlir.lower_fun(_plain, multiple_results=False))
mlir.register_lowering(twin_p, mlir.lower_fun(_fast, multiple_results=False), platform="cpu")
