"""Knowing JAX code by its traced program and constants, whatever source, settings or files those came from."""

import hashlib
import re
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal
from jax.interpreters.partial_eval import dce_jaxpr

_ADDRESS = re.compile(r"0x[0-9a-f]+")


def traced(function: Callable[..., Any], *arguments: Any) -> ClosedJaxpr:
    """The program of the function, without the steps and the constants that no result needs."""
    whole = jax.make_jaxpr(lambda *given: function(*given))(*arguments)  # JAX remembers the traces of a function
    is_used = [True] * len(whole.jaxpr.outvars)
    needed, _ = dce_jaxpr(whole.jaxpr, is_used, instantiate=True)
    return ClosedJaxpr(needed, whole.consts)


def _array(value: Any) -> Iterator[str]:
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    yield f"{array.dtype} {array.shape} {hashlib.sha256(array.tobytes()).hexdigest()}"


def _program(jaxpr: Jaxpr, constants: Any) -> Iterator[str]:
    numbers = {variable: number for number, variable in enumerate(jaxpr.invars)}
    values = dict(zip(jaxpr.constvars, constants, strict=False))

    def operand(variable: Any) -> Iterator[str]:
        if isinstance(variable, Literal):
            yield from _array(variable.val)
        elif variable in values:
            yield from _array(values[variable])
        else:
            yield f"{numbers.setdefault(variable, len(numbers))} {variable.aval.str_short()}"

    for equation in jaxpr.eqns:
        yield equation.primitive.name
        for variable in (*equation.invars, *equation.outvars):
            yield from operand(variable)
        yield from _parameter(equation.params)
    yield "results"
    for variable in jaxpr.outvars:
        yield from operand(variable)


def _parameter(value: Any) -> Iterator[str]:
    if isinstance(value, ClosedJaxpr):
        yield from _program(value.jaxpr, value.consts)
    elif isinstance(value, Jaxpr):
        yield from _program(value, ())
    elif isinstance(value, dict):
        yield from _parameter(sorted(value.items()))
    elif isinstance(value, tuple | list):
        yield f"{len(value)} items"
        for item in value:
            yield from _parameter(item)
    elif isinstance(value, set | frozenset):
        yield from sorted(map(str, value))
    elif isinstance(value, np.ndarray | jax.Array):
        yield from _array(value)
    elif callable(value) and not isinstance(value, type):
        yield "a function"  # such as the rule of a derivative, which shows in the program of the gradient
    else:
        yield _ADDRESS.sub("", repr(value))


def digest_of(program: ClosedJaxpr) -> str:
    """It is the same in every process, and changes with any operation, shape or constant."""
    return hashlib.sha256("\n".join(_parameter(program)).encode()).hexdigest()
