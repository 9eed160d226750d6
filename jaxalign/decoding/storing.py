"""A decoder's file: an `.npz` archive of a JSON header and the variables. `docs/formats.md` describes it."""

import dataclasses
import json
import zipfile
from pathlib import Path
from typing import Any

import flax.linen as nn
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from jaxalign.data import archive
from jaxalign.errors import InputError
from jaxalign.models.aligned import Aligned
from jaxalign.models.catalogue import NETWORKS
from jaxalign.models.linear import Linear
from jaxalign.models.voting import VotingEnsemble
from jaxalign.results.files import replacing

FORMAT = 1
_CLASSES = {kind.__name__: kind for kind in (Aligned, VotingEnsemble, Linear, *map(type, NETWORKS.values()))}
_CLASSES["Committee"] = VotingEnsemble  # its name in format 1


def as_json(value: Any) -> Any:
    """A network with all its settings, so that no later change of a default reaches it."""
    if isinstance(value, nn.Module):
        names = [field.name for field in dataclasses.fields(value) if field.name not in ("parent", "name")]
        return {"class": type(value).__name__} | {name: as_json(getattr(value, name)) for name in names}
    return list(map(as_json, value)) if isinstance(value, tuple) else value


def from_json(value: Any) -> Any:
    if isinstance(value, dict):
        return _CLASSES[value["class"]](**{name: from_json(item) for name, item in value.items() if name != "class"})
    return tuple(map(from_json, value)) if isinstance(value, list) else value


def write(path: Path, header: dict[str, Any], variables: Any) -> None:
    arrays = {name: np.asarray(value) for name, value in flatten_dict(variables, sep="/").items()}
    with replacing(path) as file:
        np.savez(file, allow_pickle=False, header=np.array(json.dumps({"format": FORMAT, **header})), **arrays)


def damaged(path: Path, error: Exception) -> InputError:
    cause = " ".join(str(error).split())[:120] or "it ends early"
    return InputError(f"{path} is damaged or is not a decoder ({cause}); copy it again, or make one by jaxalign train.")


def read(path: Path) -> tuple[dict[str, Any], Any]:
    """The header and the variables. Every array's checksum is verified."""
    if not path.is_file():
        raise InputError(f"there is no decoder file {path}; name the file that jaxalign train wrote.")
    try:
        with zipfile.ZipFile(path) as file:
            header = json.loads(archive.array(file, "header").item())
            arrays = {name: archive.array(file, name) for name in archive.keys(file) if name != "header"}
        version, variables = int(header["format"]), unflatten_dict(arrays, sep="/")
    except (KeyError, TypeError, *archive.DAMAGE) as error:
        raise damaged(path, error) from None
    if version > FORMAT:
        raise InputError(f"{path} has format {version}, and this jaxalign reads up to {FORMAT}; upgrade it.")
    return header, variables
