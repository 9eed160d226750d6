"""The user's network and alignment in a decoder.

The file holds their weights and names, and never their code. Whoever opens it passes the code, or asks for it to be
imported. The file also holds what the code made of simulated noise, so that an edit is noticed, and a comment is not.
"""

import dataclasses
import inspect
import json
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxalign.config.arguments import as_json, identity
from jaxalign.config.binding import as_tuples
from jaxalign.config.catalogue import ALIGNMENT, MODEL
from jaxalign.config.method import Method, as_method
from jaxalign.config.user_code import running_user_code
from jaxalign.errors import InputError
from jaxalign.pipeline import noise


def require_same_response(what: str, found: np.ndarray, stored: np.ndarray) -> None:
    if not noise.are_the_same(found, stored):
        raise InputError(
            f"{what} does not compute what it did when the decoder was trained; pass the code as it was then, or "
            "train a new decoder."
        )


def _path_of(value: Any) -> str | None:
    """The `package.module:name` under which another process would find this very object."""
    module = getattr(value if inspect.isfunction(value) or inspect.isclass(value) else type(value), "__module__", "")
    if module == "__main__" or module not in sys.modules:
        return None
    return next((f"{module}:{name}" for name, one in vars(sys.modules[module]).items() if one is value), None)


def _arguments_of(value: Any) -> dict[str, Any] | None:
    """The keywords that make an equal instance of its class, if JSON can hold them."""
    if not dataclasses.is_dataclass(value):
        return None if getattr(value, "__dict__", True) else {}
    fields = [one for one in dataclasses.fields(value) if one.init and one.name not in ("parent", "name")]
    arguments = {one.name: getattr(value, one.name) for one in fields if getattr(value, one.name) is not one.default}
    try:
        return json.loads(json.dumps(arguments))
    except TypeError:
        return None


def how_to_import(method: Method) -> dict[str, Any] | None:
    """The `source` of the code, with `arguments` if that is a class to call. None if only the object itself will do."""
    code = method.source
    path = method.import_path or _path_of(code)
    if path:
        return {"source": path}
    path = _path_of(type(code))
    arguments = _arguments_of(code)
    is_instance = not inspect.isfunction(code) and not inspect.isclass(code)
    return {"source": path, "arguments": arguments} if is_instance and path and arguments is not None else None


def described(method: Method) -> dict[str, Any]:
    """What a file keeps of the user's method: how to import it, and the arguments that were given to it or chosen."""
    # One that JSON cannot hold must be passed again. If it is not, the response to noise tells.
    bound = {name: value for name, value in method.arguments.items() if identity(as_json(value)) == identity(value)}
    return {"import": how_to_import(method), "bound": as_json(bound), "held": as_json(method.set_on_object())}


def _imported(keyword: str, stored: dict[str, Any]) -> Method:
    kind = MODEL if keyword == "model" else ALIGNMENT
    if ":" not in stored["source"]:
        raise ValueError("it names no module")
    method = as_method(kind, stored["source"])
    if "arguments" not in stored:
        return method
    make = method.load()
    with running_user_code(f"making {stored['source']}", f"pass the object as {keyword}"):
        return as_method(kind, make(**{name: as_tuples(value) for name, value in stored["arguments"].items()}))


def bare_name(name: str) -> str:
    """Without the arguments in brackets, which the file holds by themselves."""
    return name.partition("(")[0]


def supplied(
    keyword: str, name: str, stored: dict[str, Any], given: Sequence[Method], only: bool, import_code: bool
) -> Method:
    """The code for the decoder's own `"model"` or `"align"` of this name, with the arguments that it was trained with.

    Args:
        keyword: That of `Decoder.load` which supplies it.
        name: What it was called in training.
        stored: What `described` gave then.
        given: What the user has passed under that keyword.
        only: Whether the decoder needs no other of this kind, so that the names need not agree.
        import_code: Whether the user has asked for the stored source to be imported.
    """
    matching = [one for one in given if one.name == name] or [one for one in given if one.name == bare_name(name)]
    if only and len(given) == 1:
        matching = list(given)
    place = stored["import"]
    if not matching and (place is None or not import_code):
        how = f"pass it as {keyword} (--{keyword})" + ("" if only else f", under the name {bare_name(name)!r}")
        if place is not None:
            how += f", or, if you trust the file, set import_code (--import-code) to import {place['source']!r}"
        raise InputError(f"the decoder needs your own code for {name!r}, which it does not hold; {how}.")
    method = matching[0] if matching else _imported(keyword, place)
    trained_with = stored.get("held", {}) | stored.get("bound", {})
    for argument, value in method.arguments.items():
        if argument in trained_with and as_json(value) != trained_with[argument]:
            raise InputError(
                f"the decoder was trained with {argument}={trained_with[argument]!r} for {bare_name(name)}, and got "
                f"{value!r}; leave that argument out."
            )
    # What the passed object holds goes before what the earlier one held, so that a difference is noticed.
    passed = method.set_on_object()
    held = {argument: value for argument, value in stored.get("held", {}).items() if argument not in passed}
    bound = {argument: value for argument, value in (held | stored.get("bound", {})).items() if method.takes(argument)}
    return dataclasses.replace(method, label=name, arguments=bound | dict(method.arguments))
