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

import flax.linen as nn
import jax
import numpy as np

from jaxalign.alignment.adapter import AlignmentAdapter
from jaxalign.config.plugins import Plugin, running_user_code
from jaxalign.errors import InputError
from jaxalign.pipeline.responses import running_transform
from jaxalign.training.adapter import ModelAdapter

_TRIALS, _TOLERANCE = 24, 3e-3


def _noise(shape: Sequence[int], amplitude: float = 1.0) -> np.ndarray:
    """Trials with correlated channels of unequal power. NumPy promises the numbers of this generator for good."""
    random = np.random.RandomState(0)
    mixing = np.linalg.qr(random.standard_normal((shape[0], shape[0])))[0] * np.geomspace(1, 0.1, shape[0])
    x = mixing @ random.standard_normal((_TRIALS, *shape)) * random.uniform(0.5, 2, (_TRIALS, 1, 1))
    return (amplitude * x / x.std()).astype(np.float32)


def network_response(network: nn.Module, variables: Any, shape: Sequence[int]) -> np.ndarray:
    """Its logits for noise of unit power."""
    return np.asarray(jax.jit(ModelAdapter(network).evaluation)(variables, _noise(shape)[:4]))


def alignment_response(alignment: AlignmentAdapter, learnt: Any, shape: Sequence[int], amplitude: float) -> np.ndarray:
    """A trial of noise under the transform of its group, and under the running transform if there is one."""
    x = _noise(shape, amplitude)
    transforms = [alignment.fit(x, learnt, "a group of simulated noise")]
    if alignment.has_running_update:
        transforms.append(running_transform(alignment, learnt, x))
    return np.stack([alignment.apply(transform, x[:1])[0, :, :64] for transform in transforms])


def require_same_response(what: str, found: np.ndarray, stored: np.ndarray) -> None:
    if found.shape != stored.shape or not np.linalg.norm(found - stored) <= _TOLERANCE * np.linalg.norm(stored):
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


def how_to_import(plugin: Plugin) -> dict[str, Any] | None:
    """The `source` of the code, with `arguments` if that is a class to call. None if only the object itself will do."""
    if source := plugin.source or _path_of(plugin.value):
        return {"source": source}
    source, arguments = _path_of(type(plugin.value)), _arguments_of(plugin.value)
    is_instance = not inspect.isfunction(plugin.value) and not inspect.isclass(plugin.value)
    return {"source": source, "arguments": arguments} if is_instance and source and arguments is not None else None


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def supplied(
    kind: str, name: str, stored: dict[str, Any] | None, given: Sequence[Plugin], only: bool, import_code: bool
) -> Plugin:
    """The code for the decoder's own `"model"` or `"align"` of this name.

    Args:
        kind: The keyword of `Decoder.load` that supplies it.
        name: What it was called in training.
        stored: What `how_to_import` gave then.
        given: What the user has passed under that keyword.
        only: Whether the decoder needs no other of this kind, so that the names need not agree.
        import_code: Whether the user has asked for the stored source to be imported.
    """
    matching = list(given) if only and len(given) == 1 else [plugin for plugin in given if plugin.name == name]
    if matching:
        return dataclasses.replace(matching[0], name=name)
    if stored is None or not import_code:
        how = f"pass it as {kind}" + ("" if only else f", under the name {name!r}")
        if stored is not None:
            how += f", or, if you trust the file, set import_code to import {stored['source']!r}"
        raise InputError(f"the decoder needs your own code for {name!r}, which it does not hold; {how}.")
    plugin = Plugin(name, source=stored["source"])
    if "arguments" not in stored:
        return plugin
    make = plugin.load()
    with running_user_code(f"making {stored['source']}", f"pass the object as {kind}"):
        return Plugin(name, value=make(**{key: _as_tuples(value) for key, value in stored["arguments"].items()}))
