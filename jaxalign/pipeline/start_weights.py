"""The first weights of a network that starts from a decoder: which member gives them, and which layers stay new."""

import dataclasses
from collections.abc import Collection
from typing import Any

import flax.linen as nn
import jax
import numpy as np
from flax.traverse_util import flatten_dict

from jaxalign.config.execution import OTHER_INPUT
from jaxalign.config.method import Method
from jaxalign.errors import InputError
from jaxalign.models.aligned import Aligned
from jaxalign.pipeline.start_file import StartFile, StoredNetwork, Surroundings, unwrapped
from jaxalign.storage.decoder_file import network_as_json
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.freezing import layers_of

_OF_TRAINING_ALONE = ("classes", "fast", "norm_momentum", "parent", "name")


def _architecture(network: nn.Module) -> tuple[type, dict[str, Any]]:
    """All that decides what a built-in network computes with its weights before the last layer."""
    names = [field.name for field in dataclasses.fields(network)]
    shaping = [name for name in names if name not in _OF_TRAINING_ALONE and not name.endswith("dropout")]
    return type(network), {name: getattr(network, name) for name in shaping}


def _of_the_same_network(file: StartFile, method: Method, network: nn.Module) -> list[StoredNetwork]:
    found = []
    own_verdicts: dict[str, bool] = {}
    for stored in file.networks:
        if stored.built_in is not None:
            is_the_same = _architecture(stored.built_in) == _architecture(network)
        else:
            if stored.name not in own_verdicts:
                own_verdicts[stored.name] = method.is_own and file.is_computed_by(stored, method)
            is_the_same = own_verdicts[stored.name]
        if is_the_same:
            found.append(stored)
    if found:
        return found
    names = " or ".join(dict.fromkeys(stored.name for stored in file.networks))
    fix = f"set model to {names}, at the start's sampling rate"
    if own_verdicts:
        fix = f"pass {names} as model, as a class or function with the code and the arguments that it had then"
    raise InputError(f"{method} is not the network whose weights the start {file.title} holds; {fix}.")


def _members(file: StartFile, method: Method, adapter: ModelAdapter, accepted: Collection[str]) -> list[StoredNetwork]:
    members = _of_the_same_network(file, method, adapter.inner)
    wanted = Surroundings.of(network_as_json(adapter.network, method.name))
    fitting = [stored for stored in members if stored.surroundings == wanted]
    if not fitting and OTHER_INPUT not in accepted:
        raise InputError(
            f"{method} was trained with {members[0].surroundings} in the start {file.title}, and here has {wanted}; "
            f"set align and input_norm as they were, or set accept to {OTHER_INPUT}."
        )
    return fitting or members


class StartWeights:
    """Gives the fresh variables of a network the weights of a decoder.

    The layers around the network keep their fresh variables, since those describe the new training trials.

    Args:
        shapes: Of the network's variables.
        classes: Those that it is to predict. A regression has none.
        accepted: The doubts in spite of which it starts.

    Attributes:
        members: The networks of the vote that fit. The seeds take them in turn.
        why_new: Why the last layer is new, or None if it is kept.
    """

    def __init__(
        self,
        file: StartFile,
        method: Method,
        adapter: ModelAdapter,
        shapes: Any,
        classes: list[str],
        accepted: Collection[str],
    ) -> None:
        self._file = file
        self._is_wrapped = isinstance(adapter.network, Aligned)
        self.members = _members(file, method, adapter, accepted)
        self._keys = list(adapter.inner_params(shapes["params"]))
        stored = flatten_dict(self.members[0].inner_variables)
        wanted = flatten_dict(unwrapped(shapes) if self._is_wrapped else shapes)
        misfits = {path[1] for path in wanted if path not in stored or stored[path].shape != wanted[path].shape}
        self.why_new = self._why_new(classes, bool(misfits))
        self._new_keys = set(adapter.last_layer_keys(shapes["params"])) if self.why_new else set()
        if misfits - self._new_keys:
            raise InputError(
                f"the layer {layers_of(misfits - self._new_keys)[0]} of the start {file.title} does not fit these "
                "trials; give them the start's channels, window and rate."
            )

    def _why_new(self, classes: list[str], has_other_shapes: bool) -> str | None:
        if not classes:
            return "the labels are numbers"
        if classes != self._file.classes:
            return f"the start predicts {', '.join(self._file.classes) or 'a number'}"
        return "its size differs" if has_other_shapes else None

    @property
    def new_layers(self) -> list[str]:
        return layers_of(self._new_keys)

    @property
    def kept_layers(self) -> list[str]:
        return layers_of(set(self._keys) - self._new_keys)

    def member_for(self, seed: int) -> StoredNetwork:
        return self.members[seed % len(self.members)]

    def note(self, method: Method) -> str:
        numbers = ", ".join(str(member.number + 1) for member in self.members)
        which = f", whose models {numbers} the seeds take in turn" if len(self.members) > 1 else ""
        if len(self.members) == 1 and len(self._file.header["network"]["members"]) > 1:
            which = f", from its model {numbers}"
        last_layer = f"The last layer is new, since {self.why_new}." if self.why_new else "The last layer is kept."
        return f"{method} starts from {self._file.title}{which}. {last_layer}"

    def __call__(self, fresh: Any, seed: int) -> Any:
        stored = flatten_dict(self.member_for(seed).inner_variables)

        def first_value(keys: tuple[Any, ...], value: Any) -> Any:
            collection, *path = (str(key.key) for key in keys)
            if self._is_wrapped and path.pop(0) != "network":
                return value
            return value if path[0] in self._new_keys else np.asarray(stored[collection, *path], value.dtype)

        return jax.tree.map_with_path(first_value, fresh)
