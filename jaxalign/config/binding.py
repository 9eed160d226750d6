"""Which arguments a function, a class or an instance has, and the same with other values for them."""

import copy
import dataclasses
import functools
import inspect
from collections.abc import Mapping
from typing import Any

from jaxalign.config.arguments import identity, is_literal
from jaxalign.config.catalogue import Kind
from jaxalign.config.user_code import parameters_of, without_partial
from jaxalign.errors import InputError

REQUIRED = inspect.Parameter.empty
"""Stands for the value of an argument that has no default."""

_DEEPEST = 20
_VARIADIC = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


def _is_estimator(code: Any) -> bool:
    return hasattr(code, "get_params") and hasattr(code, "set_params") and not inspect.isclass(code)


def is_function_or_class(code: Any) -> bool:
    """Compiled and wrapped functions count, and callable instances do not."""
    inner = without_partial(code)
    return inspect.isclass(inner) or inspect.isroutine(inner) or hasattr(inner, "__wrapped__")


def _constructor_values(instance: Any) -> dict[str, Any]:
    """What would make an equal instance. It is empty unless each parameter is kept as an attribute of its name."""
    if isinstance(instance, tuple):  # a ready-made optimiser
        return {}
    if dataclasses.is_dataclass(instance):
        return {field.name: getattr(instance, field.name) for field in dataclasses.fields(instance) if field.init}
    names = parameters_of(type(instance))
    if not all(hasattr(instance, name) for name in names):
        return {}
    return {name: getattr(instance, name) for name in names}


def _function_values(code: Any, kind: Kind) -> dict[str, Any]:
    parameters = list(parameters_of(code).values())
    if not inspect.isclass(without_partial(code)):
        parameters = parameters[kind.positional :]
    return {one.name: one.default for one in parameters if one.kind not in _VARIADIC}


def _fields_that_are_no_arguments(code: Any) -> list[str]:
    inner = without_partial(code)
    fields = dataclasses.fields(inner) if dataclasses.is_dataclass(inner) else ()
    return [field.name for field in fields if not field.metadata.get("argument", True)]


def arguments_of(code: Any, kind: Kind) -> dict[str, Any]:
    """By name, the present value of each argument. Those that jaxalign supplies are left out."""
    if _is_estimator(code):
        return dict(code.get_params())
    values = _function_values(code, kind) if is_function_or_class(code) else _constructor_values(code)
    hidden = {*kind.supplied, *_fields_that_are_no_arguments(code)}
    return {name: value for name, value in values.items() if name not in hidden}


def takes_any_argument(code: Any) -> bool:
    """Whether it has a parameter such as `**options`."""
    if not is_function_or_class(code):
        return False
    return any(one.kind is inspect.Parameter.VAR_KEYWORD for one in parameters_of(code).values())


def as_tuples(value: Any) -> Any:
    """JAX and Flax hash the fields of a method, which a list would prevent."""
    return tuple(as_tuples(item) for item in value) if type(value) in (list, tuple) else value


def _are_alike(first: Any, second: Any, depth: int = 0) -> bool:
    """Whether two values hold the same, as far as their attributes and items show it."""
    if first is second:
        return True
    if type(first) is not type(second) or depth > _DEEPEST:
        return False
    if hasattr(first, "tolist"):
        return bool(first.tolist() == second.tolist())
    if isinstance(first, dict):
        return first.keys() == second.keys() and all(_are_alike(first[key], second[key], depth + 1) for key in first)
    if isinstance(first, list | tuple):
        return _are_alike(dict(enumerate(first)), dict(enumerate(second)), depth + 1)
    if hasattr(first, "init_with_output"):  # a Linen module holds its fields, and Flax's bookkeeping
        return _are_alike(_constructor_values(first), _constructor_values(second), depth + 1)
    if hasattr(first, "__dict__") and not inspect.isroutine(first):
        return _are_alike(vars(first), vars(second), depth + 1)
    return bool(first == second)


def _made_anew(instance: Any, arguments: Mapping[str, Any]) -> Any:
    """Its constructor is called again, since other attributes may follow from the arguments."""
    values = _constructor_values(instance)
    if all(identity(value) == identity(values[name]) for name, value in arguments.items()):
        return instance
    kind = type(instance)
    if not _are_alike(kind(**values), instance):
        raise InputError(
            f"{kind.__name__} cannot be given another {' or '.join(arguments)}, since making it again from its "
            "attributes gives another object: its constructor changes a value, or an attribute was set later; pass "
            "the class, with its arguments in a jaxalign.Method."
        )
    return kind(**values | dict(arguments))


def _is_default(value: Any, default: Any) -> bool:
    return is_literal(default) and as_tuples(value) == as_tuples(default)


def set_on_object(code: Any, kind: Kind) -> dict[str, Any]:
    """The numbers and texts that an instance holds in place of its class's defaults. An estimator's are too many."""
    if is_function_or_class(code) or _is_estimator(code):
        return {}
    defaults = _function_values(type(code), kind)
    return {
        name: value
        for name, value in arguments_of(code, kind).items()
        if is_literal(value) and not _is_default(value, defaults.get(name, REQUIRED))
    }


def bound(code: Any, arguments: Mapping[str, Any]) -> Any:
    """The code with these arguments. The user's own object stays as it is."""
    if not arguments:
        return code
    if _is_estimator(code):
        return copy.deepcopy(code).set_params(**copy.deepcopy(dict(arguments)))
    arguments = {name: as_tuples(value) for name, value in arguments.items()}
    if is_function_or_class(code):
        return functools.partial(code, **arguments)
    return _made_anew(code, arguments)
