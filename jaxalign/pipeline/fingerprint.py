"""A fingerprint of the source of the user's code, and of plain values.

It follows a function to its bytecode, its constants and defaults, the values that it closes over, and the globals that
it names, and so on to the helpers that it calls. Comments, blank lines and the file's place do not count.

No reading of source finds all that code depends on, so this is never the only evidence that code is as it was. JAX code
is also known by its traced program (`training/behaviour.py`), and other code by what it computes (`responses.py`).
The fingerprint adds the branches that those do not take. It is part of the names of stored jobs, so a change here
trains users' methods again.
"""

import dataclasses
import dis
import functools
import hashlib
import inspect
import logging
import re
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Set
from pathlib import Path
from typing import Any

import flax.linen as nn
import jax
import numpy as np
from flax import nnx

# Their code is known by its name. A study folder records their versions.
_LIBRARIES = {
    *("jaxalign", "jax", "jaxlib", "flax", "optax", "numpy", "scipy", "pandas", "sklearn", "joblib"),
    *("mne", "moabb", "pyriemann", "torch", "skorch", "braindecode"),
}
_INSTALLED = (sysconfig.get_path("purelib"), sysconfig.get_path("platlib"), site.getusersitepackages())
_BOOKKEEPING = re.compile(
    r"__(doc|module|dict|weakref|annotat\w+|dataclass_\w+|firstlineno|slotnames|repr)__|_abc_impl"
)
_FOR_A_PAPER = ("description", "citation")  # rewording these trains nothing again


def _is_library(module: str | None) -> bool:
    package = (module or "builtins").partition(".")[0]
    return package in _LIBRARIES or package in sys.stdlib_module_names


@functools.cache
def _installed_sources(package: str) -> str | None:
    """The digest of all source files of a package that pip has installed, or None for any other."""
    origin = getattr(sys.modules.get(package), "__file__", None)
    if origin is None or not origin.startswith(_INSTALLED):
        return None
    files = sorted(Path(origin).parent.rglob("*.py")) if Path(origin).stem == "__init__" else [Path(origin)]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _is_editable(module: str | None) -> bool:
    """Whether it is code that the user works on, and that is therefore followed function by function."""
    return not _is_library(module) and _installed_sources(str(module).partition(".")[0]) is None


def _origin(module: str | None, name: str) -> list[str | None]:
    """What stands for code that is not followed."""
    return [module, name, None if _is_library(module) else _installed_sources(str(module).partition(".")[0])]


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    """Those of the code and of the functions and classes inside it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _imported_inside(function: types.FunctionType) -> list[types.ModuleType]:
    """The user's modules that import statements in the function's body name."""
    modules = []
    steps = list(_instructions(function.__code__))
    for place, step in enumerate(steps):
        if step.opname != "IMPORT_NAME":
            continue
        level, members = (earlier.argval for earlier in steps[place - 2 : place])
        if not level and _is_library(step.argval):
            continue
        try:
            modules.append(__import__(step.argval, function.__globals__, None, members, level))
        except (ImportError, TypeError):  # the function will meet this itself, or handles it
            continue
    return modules


def _named_in_module(module: types.ModuleType, names: Set[str], visited: Set[str] = frozenset()) -> Any:
    """The module's attributes that have one of these names, and so on through the modules among them."""
    if not _is_editable(module.__name__) or module.__name__ in visited:
        return _origin(module.__name__, "")
    found = {name: vars(module)[name] for name in sorted(vars(module).keys() & names) if not name.startswith("__")}
    return {
        name: _named_in_module(value, names, visited | {module.__name__}) if inspect.ismodule(value) else value
        for name, value in found.items()
    }


def _function_parts(function: types.FunctionType) -> list[Any]:
    closed_over = []
    for cell in function.__closure__ or ():
        try:
            closed_over.append(cell.cell_contents)
        except ValueError:  # a variable that has no value yet
            continue
    module = function.__globals__.get("__name__")  # a decorator's wrapper borrows `__module__`, but not this
    if not _is_editable(module):
        return [_origin(module, function.__code__.co_qualname), closed_over]
    steps = list(_instructions(function.__code__))
    names = {step.argval for step in steps if step.opcode in dis.hasname}
    loaded = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    values = [function.__globals__[name] for name in sorted(loaded & function.__globals__.keys())]
    values += [*closed_over, *_imported_inside(function)]
    values = [_named_in_module(value, names) if inspect.ismodule(value) else value for value in values]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, values]


def _class_parts(kind: type) -> list[Any]:
    if not _is_editable(kind.__module__):
        return _origin(kind.__module__, kind.__qualname__)
    members = {name: value for name, value in vars(kind).items() if not _BOOKKEEPING.fullmatch(name)}
    for name in _FOR_A_PAPER:
        if isinstance(members.get(name), str) and name not in getattr(kind, "__dataclass_fields__", ()):
            del members[name]
    return [kind.__name__, kind.__bases__, members]


def _array_parts(value: Any) -> list[Any]:
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
    return [str(array.dtype), array.shape, array.tolist() if array.dtype == object else array.tobytes()]


_FIRST_ARGUMENTS = {
    "EEGNet": ("taps", "separable_taps", "whole_max_norm"),
    "Inception": ("widths",),
    "Chambon": ("filters", "taps", "pool", "norm", "mixtures"),
    "SimpleConv": ("rate", "maps", "blocks", "taps"),
    "Conformer": ("blocks", "last_dropout"),
    "ATCNet": ("attention_dropout",),
    "TSMNet": ("size",),
}


def _is_unused_addition(network: nn.Module, field: dataclasses.Field) -> bool:
    """An argument that a network of ours got after 0.1.0 counts only if it is set. So stored jobs keep their names."""
    first = ("dropout", *_FIRST_ARGUMENTS.get(type(network).__name__, ()))
    return "rule" in field.metadata and field.name not in first and getattr(network, field.name) == field.default


def _object_state(value: Any) -> Any:
    """What an instance holds, without the bookkeeping of its framework."""
    if isinstance(value, nn.Module):
        fields = [one for one in dataclasses.fields(value) if one.name != "parent"]
        return {one.name: getattr(value, one.name) for one in fields if not _is_unused_addition(value, one)}
    if isinstance(value, nnx.Variable):
        return value.get_value()
    if isinstance(value, nnx.Pytree):
        return {name: one for name, one in vars(value).items() if not name.startswith("_pytree__")}
    if hasattr(value, "get_params") and hasattr(value, "fit"):
        fitted = {name: one for name, one in vars(value).items() if name.endswith("_") and not name.startswith("_")}
        return value.get_params(deep=False) | fitted
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if callable(value) and hasattr(value, "__wrapped__"):  # as under jax.jit, jax.custom_vjp or a cache
        return [value.__wrapped__, *filter(inspect.isfunction, getattr(value, "__dict__", {}).values())]
    try:
        recipe = value.__reduce_ex__(4)  # what `copy` would rebuild it from
    except (TypeError, NotImplementedError):
        return re.sub(r" at 0x[0-9a-f]+", "", repr(value))
    if isinstance(recipe, str):
        return recipe
    return [list(part) if isinstance(part, Iterator) else part for part in recipe[1:5]]


def _parts(value: Any) -> Any:
    """The values that together stand for one that is neither a number, text nor a plain container."""
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    if isinstance(value, types.FunctionType):
        return _function_parts(value)
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, classmethod):
        return value.__func__
    if isinstance(value, property):
        return value.fget
    if isinstance(value, functools.cached_property):
        return value.func
    if isinstance(value, types.ModuleType):
        return _named_in_module(value, vars(value).keys())
    if isinstance(value, type):
        return _class_parts(value)
    if isinstance(value, logging.Logger | dataclasses.Field):
        return None
    if isinstance(value, np.ndarray | np.generic) or type(value).__name__ in ("ArrayImpl", "PRNGKeyArray"):
        return _array_parts(value)
    if hasattr(type(value), "detach") and hasattr(type(value), "numpy"):  # a PyTorch tensor
        return _array_parts(value)
    return [type(value), _object_state(value)]


class _Digests:
    """Digests of the values that one object reaches. A value that contains itself is digested once."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, bytes]] = {}  # holding each value keeps its id from being used again

    def of(self, value: Any) -> bytes:
        if type(value) in (type(None), bool, int, float, complex, str):
            return hashlib.sha256(ascii(value).encode()).digest()
        if type(value) is bytes:
            return hashlib.sha256(value).digest()
        if id(value) not in self._known:
            self._known[id(value)] = value, b"itself"
            self._known[id(value)] = value, hashlib.sha256(self._content(value)).digest()
        return self._known[id(value)][1]

    def _content(self, value: Any) -> bytes:
        if type(value) in (list, tuple):
            return b"sequence" + b"".join(map(self.of, value))
        if type(value) in (set, frozenset):
            return b"set" + b"".join(sorted(map(self.of, value)))
        if type(value) in (dict, types.MappingProxyType):
            return b"mapping" + self.of(list(value.items()))
        return b"object" + self.of(_parts(value))


def fingerprint(*values: Any) -> str:
    return _Digests().of(values).hex()[:16]
