"""A decoder's file: an `.npz` archive of a JSON header and arrays. `docs/formats.md` describes it."""

import dataclasses
import json
import os
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import flax.linen as nn
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from jaxalign.config.catalogue import MODEL
from jaxalign.config.method import as_method
from jaxalign.config.start import ALIGNMENT_TARGET
from jaxalign.data import archive
from jaxalign.errors import InputError
from jaxalign.models.aligned import Aligned
from jaxalign.models.evoked import EvokedTangents
from jaxalign.models.filter_bank import BandPower
from jaxalign.models.linear import Distances, Linear
from jaxalign.models.ssvep import BandTangents, Correlations
from jaxalign.models.voting import VotingEnsemble
from jaxalign.results.files import replacing

FORMAT = 4
"""An older release refuses this format, since it would leave out a step."""

OWN_ARRAYS = "own_code"
"""The place of what an own alignment learnt, and of the responses to noise, among the collections of variables."""

ONE_STATE = "one_state"
"""The place of what tells a session of one class."""

SEEN = "seen"
"""The place of the traces of its training subjects, in the header too."""

NOT_VARIABLES = (OWN_ARRAYS, ALIGNMENT_TARGET, ONE_STATE, SEEN)

_OWN = "own"
_END_OF_ARCHIVE = b"PK\x05\x06"
_END_BYTES = 22


def _stored_classes() -> dict[str, type]:
    """The networks that a file can describe in full, by the names that it gives them."""
    built_in = [as_method(MODEL, name).code() for name in MODEL.built_in]
    networks = [kind for kind in built_in if isinstance(kind, type) and issubclass(kind, nn.Module)]
    linear = (Linear, Distances, BandPower, BandTangents, Correlations, EvokedTangents)
    return {kind.__name__: kind for kind in (Aligned, *linear, *networks)} | {"Committee": VotingEnsemble}


def is_stored_in_full(network: nn.Module) -> bool:
    return type(network) in _stored_classes().values()


def network_as_json(value: Any, own_name: str) -> Any:
    """A network with all its settings, so that no later change of a default reaches it.

    A module of the user's is stored as `own_name` alone.
    """
    if isinstance(value, tuple):
        return [network_as_json(item, own_name) for item in value]
    if not isinstance(value, nn.Module):
        return value
    if not is_stored_in_full(value):
        return {"class": _OWN, "name": own_name}
    names = [field.name for field in dataclasses.fields(value) if field.name not in ("parent", "name")]
    return {"class": type(value).__name__} | {name: network_as_json(getattr(value, name), own_name) for name in names}


def vote_as_json(members: list[Any], scales: list[float], weights: list[float]) -> dict[str, Any]:
    return {"class": "Committee", "members": members, "scales": scales, "weights": weights}


def network_from_json(value: Any, own: Callable[[str], nn.Module | None]) -> Any:
    """`own` gives the user's module of a name. No name in the file is ever imported here."""
    if isinstance(value, list):
        return tuple(network_from_json(item, own) for item in value)
    if not isinstance(value, dict):
        return value
    if value["class"] == _OWN:
        return own(value["name"])
    settings = {name: network_from_json(item, own) for name, item in value.items() if name != "class"}
    return _stored_classes()[value["class"]](**settings)


def tree_as_json(tree: Any, arrays: dict[str, np.ndarray]) -> Any:
    """The structure of dicts, lists and tuples, with each array moved to `arrays`. Raises `TypeError` for all else."""
    if type(tree) is dict and all(type(key) in (str, int) for key in tree):
        return {"dict": [[key, tree_as_json(value, arrays)] for key, value in tree.items()]}
    if type(tree) in (list, tuple):
        return {type(tree).__name__: [tree_as_json(value, arrays) for value in tree]}
    if type(tree) in (type(None), bool, int, float, str):
        return tree
    if not hasattr(tree, "dtype") or np.asarray(tree).dtype.kind not in "biufc":
        raise TypeError(f"a value of the type {type(tree).__name__}")
    name = str(len(arrays))
    arrays[name] = np.asarray(tree)
    return {"array": name}


def tree_from_json(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "array":
        return arrays[content]
    if kind == "dict":
        return {key: tree_from_json(item, arrays) for key, item in content}
    return {"list": list, "tuple": tuple}[kind](tree_from_json(item, arrays) for item in content)


def _is_intact_decoder(path: Path) -> bool:
    """A decoder travels alone, so its own checksums tell that it is ours and as it was written."""
    try:
        header, _ = read(path)
    except (InputError, OSError):
        return False
    ends_as_written = path.read_bytes()[-_END_BYTES:].startswith(_END_OF_ARCHIVE)
    return ends_as_written and {"classes", "alignment", "network"} <= header.keys()


def write(path: Path, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """`arrays` is a nested dict. Nothing but a decoder is ever replaced."""
    if os.path.lexists(path) and not _is_intact_decoder(path):
        raise InputError(
            f"{path} exists, and is not a decoder as jaxalign wrote it; name a new file, or delete that one."
        )
    flat = {name: np.asarray(value) for name, value in flatten_dict(arrays, sep="/").items()}
    text = json.dumps({"format": FORMAT, **header})
    with replacing(path) as file:
        np.savez(file, allow_pickle=False, header=np.array(text), **flat)


def damaged(path: Path | str, error: Exception) -> InputError:
    cause = " ".join(str(error).split())[:120] or "it ends early"
    return InputError(f"{path} is damaged or is not a decoder ({cause}); copy it again, or make one by jaxalign train.")


def read(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header, without its format, and the nested arrays. Every array's checksum is verified."""
    if not path.is_file():
        raise InputError(f"there is no decoder file {path}; name the file that jaxalign train wrote.")
    return parse(path, path)


def parse(content: Path | IO[bytes], path: Path | str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Like `read`. `path` is what messages call the content."""
    try:
        with zipfile.ZipFile(content) as file:
            header = json.loads(archive.array(file, "header").item())
            flat = {name: archive.array(file, name) for name in archive.keys(file) if name != "header"}
        version = int(header.pop("format"))
        arrays = unflatten_dict(flat, sep="/")
    except (AttributeError, KeyError, TypeError, *archive.DAMAGE) as error:
        raise damaged(path, error) from None
    if version > FORMAT:
        raise InputError(f"{path} has format {version}, and this jaxalign reads up to {FORMAT}; upgrade it.")
    return header, arrays
