"""What a pipeline reads in the decoder that it starts from: its networks, its alignment and the people it has seen."""

import functools
import io
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import flax.linen as nn
import numpy as np

from jaxalign.alignment.adapter import AlignmentAdapter
from jaxalign.config import brackets
from jaxalign.config.binding import as_tuples
from jaxalign.config.catalogue import ALIGNMENT, ALIGNMENTS, MODEL
from jaxalign.config.method import Method, as_method
from jaxalign.config.start import ALIGNMENT_TARGET, Start
from jaxalign.data.seen import Seen
from jaxalign.errors import InputError
from jaxalign.models.building import ModelContext, build_model
from jaxalign.models.network import Network
from jaxalign.pipeline import noise
from jaxalign.storage import decoder_file
from jaxalign.storage.decoder_file import NOT_VARIABLES, OWN_ARRAYS, SEEN
from jaxalign.training.adapter import ModelAdapter


def _with_changed_arguments(plain: Method, values: dict[str, Any]) -> str:
    """A built-in method as one would type it."""
    defaults = plain.resolved_arguments()
    known = {name: as_tuples(value) for name, value in values.items() if name in defaults}
    changed = {name: value for name, value in known.items() if value != as_tuples(defaults[name])}
    return brackets.written_call(plain.name, changed)


def unwrapped(variables: Mapping[str, Any]) -> dict[str, Any]:
    """Of the variables of an `Aligned` network, those of the network inside it."""
    return {name: one["network"] for name, one in variables.items() if "network" in one}


class Surroundings(NamedTuple):
    """The layers around a network that change what it meets."""

    latent: bool = False
    cholesky: bool = False
    input_norm: str = "none"

    @classmethod
    def of(cls, described: dict[str, Any]) -> "Surroundings":
        """From a network as a decoder's file describes it."""
        if "network" not in described:
            return cls()
        usual_norm = "batch" if described["latent"] else "none"
        return cls(described["latent"], described["cholesky"], described["input_norm"] or usual_norm)

    @property
    def words(self) -> list[str]:
        """Of the setting `align`."""
        return [word for word in ("cholesky", "latent") if getattr(self, word)]

    def __str__(self) -> str:
        return f"{' and '.join(self.words) or 'no alignment'} inside and input_norm {self.input_norm}"


@dataclass(frozen=True, eq=False)
class StoredNetwork:
    """One network of a decoder's vote.

    Attributes:
        number: Its place in the vote.
        described: As the file's header has it.
        variables: With those of the layers around it.
        built_in: The bare network, unless it is the user's own.
    """

    number: int
    described: dict[str, Any]
    variables: dict[str, Any]
    built_in: Network | None

    @property
    def surroundings(self) -> Surroundings:
        return Surroundings.of(self.described)

    @property
    def inner_variables(self) -> dict[str, Any]:
        return unwrapped(self.variables) if "network" in self.described else self.variables

    @property
    def name(self) -> str:
        """Of a built-in network, its value of the setting `model`."""
        if self.built_in is None:
            return str(self.described.get("network", self.described)["name"])
        methods = (as_method(MODEL, name) for name in MODEL.built_in)
        plain = next(method for method in methods if method.code() is type(self.built_in))
        values = {name: getattr(self.built_in, name) for name in plain.resolved_arguments()}
        return _with_changed_arguments(plain, values)


class StartFile:
    """A start, opened.

    Attributes:
        networks: The members of its vote that have weights to train on.
        seen: The people whom it has learnt from.
    """

    def __init__(self, start: Start) -> None:
        self.title = start.title
        self.header, self._arrays = decoder_file.parse(io.BytesIO(start.content), start.title)
        try:
            self.intake = self.header["intake"]
            self.networks = self._networks()
            self.seen = Seen(is_complete=False)
            if SEEN in self.header:
                self.seen = Seen.from_stored(self.header[SEEN], self._arrays[SEEN])
            self.classes = [str(name) for name in self.header["classes"]]
            self._own_alignment = self.header.get("own_code", {}).get("align")
            self.alignment = self._alignment_name()
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise decoder_file.damaged(start.title, error) from None
        if not self.networks:
            raise InputError(
                f"the start {self.title} holds no network, so it has no weights to train on; name another."
            )

    def _networks(self) -> list[StoredNetwork]:
        found = []
        collections = {name: one for name, one in self._arrays.items() if name not in NOT_VARIABLES}
        for number, described in enumerate(self.header["network"]["members"]):
            place = f"members_{number}"
            variables = {name: one[place] for name, one in collections.items() if place in one}
            inner = decoder_file.network_from_json(described.get("network", described), lambda _: None)
            if inner is None or isinstance(inner, Network):
                found.append(StoredNetwork(number, described, variables, inner))
        return found

    def _alignment_name(self) -> str:
        described = self.header["alignment"]
        name = described["reference"]
        if self.has_own_alignment:
            return str(name)
        if name not in ALIGNMENTS:  # nor may it be taken for a path to import
            raise ValueError("its alignment is unknown")
        # Before format 4, a shrinkage was the only argument.
        earlier = {} if described.get("shrinkage") is None else {"shrinkage": described["shrinkage"]}
        return _with_changed_arguments(as_method(ALIGNMENT, name), described.get("arguments", earlier))

    @property
    def has_own_alignment(self) -> bool:
        return self._own_alignment is not None

    @property
    def learnt(self) -> Any:
        """What its alignment learnt from its training subjects, or None."""
        if not self.has_own_alignment:
            return self._arrays.get(ALIGNMENT_TARGET)
        return decoder_file.tree_from_json(self._own_alignment["learnt"], self._arrays[OWN_ARRAYS].get("learnt", {}))

    def is_aligned_by(self, method: Method) -> bool:
        """The user's own method is known by what it makes of simulated noise."""
        if not self.has_own_alignment:
            stored = as_method(ALIGNMENT, self.alignment)
            return method.built_in == stored.built_in and method.resolved_arguments() == stored.resolved_arguments()
        if not method.is_own:
            return False
        adapter = AlignmentAdapter.of(method, self.header["alignment"]["robust"])
        try:
            found = noise.alignment_response(
                adapter, self.learnt, self.intake["shape"], self._own_alignment["amplitude"]
            )
        except InputError:  # it cannot use what the other method learnt
            return False
        return noise.are_the_same(found, self._arrays[OWN_ARRAYS]["responses"]["align"])

    def is_computed_by(self, stored: StoredNetwork, method: Method) -> bool:
        """Whether the user's code, with the weights of this member, makes of simulated noise what the member did."""
        own = self.header["own_code"]

        def own_network(key: str) -> nn.Module:
            context = ModelContext(**own["models"][key]["context"])
            network = ModelAdapter(build_model(method, context)).network.clone(_deep_clone=True)
            return network.clone(classes=context.classes) if hasattr(network, "classes") else network

        network = decoder_file.network_from_json(stored.described, own_network)
        try:
            found = noise.network_response(network, stored.variables, own.get("align", self.intake)["shape"])
        except Exception:  # Flax, JAX and the user's code each raise their own kinds for weights that do not fit
            return False
        expected: np.ndarray = self._arrays[OWN_ARRAYS]["responses"][f"members_{stored.number}"]
        return noise.are_the_same(found, expected)


@functools.lru_cache(4)
def _opened(start: Start, title: str) -> StartFile:
    return StartFile(start)


def opened(start: Start) -> StartFile:
    return _opened(start, start.title)
