"""What a decoder's file holds, and the fitted pipeline that it stands for."""

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import flax.linen as nn
import numpy as np

from jaxalign.alignment.adapter import AlignmentAdapter
from jaxalign.config.catalogue import ALIGNMENTS
from jaxalign.config.method import Method
from jaxalign.config.start import ALIGNMENT_TARGET
from jaxalign.config.user_code import running_user_code
from jaxalign.data.seen import Seen
from jaxalign.decoding import own_code
from jaxalign.decoding.levels import Levels
from jaxalign.decoding.one_state import OneStateSign
from jaxalign.decoding.screening import Screen
from jaxalign.errors import InputError
from jaxalign.models.building import ModelContext, build_model
from jaxalign.pipeline import noise
from jaxalign.pipeline.fitted import FittedPipeline
from jaxalign.storage import decoder_file
from jaxalign.storage.decoder_file import NOT_VARIABLES, ONE_STATE, OWN_ARRAYS, SEEN
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.inference import Predictor


@dataclass(frozen=True, eq=False)
class Contents:
    """A decoder's JSON header and its nested arrays, as `docs/formats.md` describes them."""

    header: dict[str, Any]
    arrays: dict[str, Any]

    @property
    def variables(self) -> dict[str, Any]:
        return {name: collection for name, collection in self.arrays.items() if name not in NOT_VARIABLES}

    @property
    def _own(self) -> dict[str, Any]:
        return self.header.get("own_code", {})

    def with_screen(self, screen: Screen) -> "Contents":
        """These contents, and what the decoder remembers of its training trials."""
        header = self.header | {"levels": screen.levels.as_header()}
        return Contents(header, self.arrays | ({ONE_STATE: screen.one_state._asdict()} if screen.one_state else {}))

    def with_seen(self, seen: Seen) -> "Contents":
        """These contents, and the traces of the people whom the decoder has learnt from."""
        described, arrays = seen.as_stored()
        return Contents(self.header | {SEEN: described}, self.arrays | {SEEN: arrays})

    def screen(self, pipeline: FittedPipeline) -> Screen:
        channels, times = self.header["intake"]["shape"]
        levels = Levels.from_header(self.header["levels"]) if "levels" in self.header else Levels.unknown(channels)
        one_state = OneStateSign(**self.arrays[ONE_STATE]) if ONE_STATE in self.arrays else None
        return Screen(pipeline, (channels, times), levels, one_state)

    def _alignment(self, given: Sequence[Method], import_code: bool) -> tuple[AlignmentAdapter, Any]:
        """The method, and what it learnt."""
        described = self.header["alignment"]
        name = described["reference"]
        own = self._own.get("align")
        if own is None:
            if name not in ALIGNMENTS:  # nor may it be taken for a path to import
                raise ValueError("its alignment is unknown")
            # Before format 4, a shrinkage was the only argument.
            method = Method(name, described.get("arguments", {}), label=name)
            alignment = AlignmentAdapter.of(method, described["robust"], described.get("shrinkage"))
            return alignment, self.arrays[ALIGNMENT_TARGET] if alignment.learns else None
        method = own_code.supplied("align", name, own, given, True, import_code)
        alignment = AlignmentAdapter.of(method, described["robust"])
        arrays = self.arrays[OWN_ARRAYS]
        learnt = decoder_file.tree_from_json(own["learnt"], arrays.get("learnt", {}))
        found = noise.alignment_response(alignment, learnt, self.header["intake"]["shape"], own["amplitude"])
        own_code.require_same_response(f"the alignment {name!r}", found, arrays["responses"]["align"])
        return alignment, learnt

    def _check_members(self, members: Sequence[nn.Module], shape: tuple[int, int]) -> None:
        for member, name in self._own.get("members", {}).items():
            variables = {key: one[member] for key, one in self.variables.items() if member in one}
            what = f"the model {name!r}"
            with running_user_code(what, "pass the code as it was in training, since this does not fit the weights"):
                found = noise.network_response(members[int(member.removeprefix("members_"))], variables, shape)
            own_code.require_same_response(what, found, self.arrays[OWN_ARRAYS]["responses"][member])

    def pipeline(
        self, models: Sequence[Method] = (), alignments: Sequence[Method] = (), import_code: bool = False
    ) -> FittedPipeline:
        """The user's own code comes from `models` and `alignments`, or else is imported if `import_code` is set."""
        own_models = self._own.get("models", {})
        for kind, given in (("model", models), ("align", alignments)):
            if given and not self._own.get("models" if kind == "model" else kind):
                raise InputError(f"this decoder needs none of your code as {kind}; leave that out.")

        def own_network(key: str) -> nn.Module:
            names = {own_code.bare_name(one.get("name", its_key)) for its_key, one in own_models.items()}
            stored = own_models[key]
            method = own_code.supplied("model", stored.get("name", key), stored, models, len(names) == 1, import_code)
            network = build_model(method, ModelContext(**stored["context"]))
            return ModelAdapter(network).network.clone(_deep_clone=True)

        alignment, learnt = self._alignment(alignments, import_code)
        shape = tuple(self._own.get("align", self.header["intake"])["shape"])
        vote = decoder_file.network_from_json(self.header["network"], own_network)
        self._check_members([member.clone(_deep_clone=True) for member in vote.members], shape)
        adapter = ModelAdapter(vote)
        if adapter.count_classes(self.variables, shape) != max(len(self.header["classes"]), 1):
            raise ValueError("its classes do not fit its network")
        adabn = self.header["alignment"]["adabn"]
        skips_artefacts = self.header["alignment"].get("skip_artefacts", False)
        return FittedPipeline(alignment, learnt, shape, Predictor(adapter), self.variables, 1.0, adabn, skips_artefacts)


@dataclass(frozen=True)
class Member:
    """One fitted model of a decoder's vote, with where its code came from."""

    method: Method
    context: ModelContext
    pipeline: FittedPipeline
    weight: float


def describe_alignment(method: Method, alignment: AlignmentAdapter, learnt: Any, x: np.ndarray, shape: Any) -> Contents:
    """The user's own alignment as a part of `own_code`. Raises `TypeError` if what it learnt cannot be stored."""
    arrays: dict[str, np.ndarray] = {}
    amplitude = float(f"{np.median(x[:100].std((1, 2))):.2g}")
    header = {
        **own_code.described(method),
        "learnt": decoder_file.tree_as_json(learnt, arrays),
        "shape": shape,
        "amplitude": amplitude,
    }
    return Contents(
        header, {"learnt": arrays, "response": noise.alignment_response(alignment, learnt, x.shape[1:], amplitude)}
    )


def _key_of_own_model(member: Member, models: dict[str, Any]) -> str:
    """Enter the member's code among the `models`. A name gets a number if it stands there with other arguments."""
    name = member.method.name
    described = own_code.described(member.method) | {"name": name, "context": dataclasses.asdict(member.context)}
    keys = itertools.chain([name], (f"{name} {number}" for number in itertools.count(2)))
    return next(key for key in keys if models.setdefault(key, described) == described)


def contents_of(
    header: dict[str, Any], variables: dict[str, Any], members: Sequence[Member], own_alignment: Contents | None
) -> Contents:
    """All that a file is to hold. `header` has the parts that describe the input, the alignment and the origin."""
    networks = []
    own: dict[str, Any] = {}
    responses: dict[str, np.ndarray] = {}
    for number, member in enumerate(members):
        place = f"members_{number}"
        pipeline = member.pipeline
        adapter = pipeline.predictor.adapter
        key = member.method.name
        if not decoder_file.is_stored_in_full(adapter.inner):
            key = _key_of_own_model(member, own.setdefault("models", {}))
            own.setdefault("members", {})[place] = member.method.name
            responses[place] = noise.network_response(adapter.network, pipeline.variables, pipeline.aligned_shape)
        networks.append(decoder_file.network_as_json(adapter.network, key))
    learnt = members[0].pipeline.learnt
    if learnt is not None and own_alignment is None:
        variables = variables | {ALIGNMENT_TARGET: learnt}
    own_arrays: dict[str, Any] = {"responses": responses}
    if own_alignment is not None:
        own["align"] = own_alignment.header
        responses["align"] = own_alignment.arrays["response"]
        own_arrays["learnt"] = own_alignment.arrays["learnt"]
    scales = [member.pipeline.scale for member in members]
    weights = [member.weight for member in members]
    header = header | {"network": decoder_file.vote_as_json(networks, scales, weights)}
    if not own:
        return Contents(header, variables)
    return Contents(header | {"own_code": own}, variables | {OWN_ARRAYS: own_arrays})
