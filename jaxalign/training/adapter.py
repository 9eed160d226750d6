"""Calling any Flax network in one way. The trainer and the streams see networks only through this file."""

import contextlib
import copy
import dataclasses
import functools
import warnings
from collections import OrderedDict
from collections.abc import Callable, Collection
from typing import Any, Self, TypeVar

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from flax.core import DenyList, meta, unfreeze
from flax.traverse_util import flatten_dict
from jax import Array

from jaxalign.config.start import ALL_BUT_LAST
from jaxalign.errors import InputError
from jaxalign.models.aligned import Aligned
from jaxalign.models.calling import PRIME_TRIALS, tracing_scope, usual_flag
from jaxalign.models.from_nnx import LOSSES, FromNNX, as_linen
from jaxalign.models.keywords import accepted, keywords
from jaxalign.models.moments import Moments
from jaxalign.models.network import Network, takes_session_statistics
from jaxalign.models.norm_statistics import NormStatistics, using_statistics
from jaxalign.models.outputs import predictions
from jaxalign.models.rewriting.programs import with_cpu_forms
from jaxalign.models.voting import VotingEnsemble
from jaxalign.training.freezing import frozen_keys

_OTHER_STREAMS = 1 << 30
_PRECISIONS = {"full": "highest", "tf32": "tensorfloat32", "bfloat16": "bfloat16"}  # by JAX's names

Result = TypeVar("Result")
Statistics = dict[str, Moments]
"""The moments of each normalisation layer, by its path."""


def _is_sown(collection: Any) -> bool:
    """`sow` collects tuples that grow with every call, so they are outputs and not state."""
    return any(isinstance(value, tuple) for value in flatten_dict(collection).values())


def _auxiliary_loss(sown: dict[str, Any]) -> Array | float:
    """The sum of the means of all that was sown into a collection with `loss` in its name."""
    total: Array | float = 0.0
    for path, values in flatten_dict(sown).items():
        if "loss" in path[0].lower():
            total += sum(jnp.mean(leaf) for leaf in jax.tree.leaves(values))
        elif "loss" in path[-1].lower():
            message = f"{path[-1]!r} is sown into {path[0]!r}, so it is not added to the loss; sow it into {LOSSES!r}."
            warnings.warn(message, stacklevel=1)
    return total


def _is_built_in(network: nn.Module) -> bool:
    """Whether all its layers are ours, which choose their own forms."""
    if isinstance(network, Aligned):
        return _is_built_in(network.network)
    if isinstance(network, VotingEnsemble):
        return all(map(_is_built_in, network.members))
    return type(network).__module__.startswith("jaxalign.models.") and not isinstance(network, FromNNX)


def _in_mode(network: nn.Module, train: bool) -> nn.Module:
    """The network with the mode in those of its fields that hold one."""
    if _is_built_in(network):
        return network
    if isinstance(network, Aligned):
        return network.clone(network=_in_mode(network.network, train))
    if isinstance(network, VotingEnsemble):
        return network.clone(members=tuple(_in_mode(member, train) for member in network.members))
    values = {}
    for field in dataclasses.fields(network):
        flag = usual_flag(field.name)
        if flag is not None and isinstance(getattr(network, field.name), bool):
            values[field.name] = flag.training if train else flag.evaluation
    return network.clone(**values) if values else network


def _without_dropout(call: Callable[..., Any], arguments: Any, options: Any, context: Any) -> Any:
    """An interceptor of Linen's methods, for a dropout layer that was never told the mode."""
    if isinstance(context.module, nn.Dropout) and context.method_name == "__call__":
        return arguments[0] if arguments else options["inputs"]
    return call(*arguments, **options)


class ModelAdapter:
    """A network behind one interface. It passes the mode, `mask`, `sample` and `summary` if it takes them."""

    jittable = True

    def __init__(self, network: Any) -> None:
        self.network: nn.Module = as_linen(network)
        accepted(self.network)
        self.is_own = not _is_built_in(self.network)
        self._takes_cpu_forms = self.is_own
        self._scope = object()

    def as_written(self) -> Self:
        """The same network without the fast forms of its layers, whose program is what the user wrote."""
        plain = copy.copy(self)
        plain._takes_cpu_forms = False
        return plain

    def tracing_anew(self) -> contextlib.AbstractContextManager[Any]:
        """Within it, the user's jitted helpers are as they were when this adapter first called them."""
        return tracing_scope(self._scope)

    def _own_scope(self) -> contextlib.AbstractContextManager[Any]:
        return self.tracing_anew() if self.is_own else contextlib.nullcontext()

    def _rngs(self, key: Array) -> dict[str, Array]:
        """Linen takes a stream of any other name from that of the parameters."""
        others = {"params": jax.random.fold_in(key, _OTHER_STREAMS)} if self.is_own else {}
        return {"dropout": key} | others

    @property
    def inner(self) -> nn.Module:
        return self.network.network if isinstance(self.network, Aligned) else self.network

    @property
    def name(self) -> str:
        """For messages."""
        return self.inner.title if isinstance(self.inner, FromNNX) else type(self.inner).__name__

    @property
    def latent(self) -> bool:
        return isinstance(self.network, Aligned) and self.network.latent

    @property
    def by_group(self) -> bool:
        """Whether a trial's logits depend on the other trials of its group."""
        return isinstance(self.network, Aligned | VotingEnsemble | Network) and self.network.by_group

    @property
    def always_adapts(self) -> bool:
        """Whether that holds of the network itself, whatever the alignment."""
        return takes_session_statistics(self.inner)

    @property
    def subjects(self) -> int:
        """How many of the logits in training name the subject."""
        return self.network.subjects if isinstance(self.network, Aligned) else 0

    @property
    def summarise(self) -> Callable[[Array], Array | None]:
        none = "summary" not in accepted(self.network) or not hasattr(self.network, "summarise")
        return (lambda _: None) if none else self.network.summarise

    @property
    def learning_rate(self) -> float:
        return getattr(self.inner, "learning_rate", 1e-3)

    def inner_params(self, params: Any) -> Any:
        return params["network"] if isinstance(self.network, Aligned) else params

    def last_layer_keys(self, params: Any) -> tuple[str, ...]:
        """Among those of the inner network's parameters."""
        if getattr(self.inner, "last_layer", None) is None:
            raise InputError(
                f"{self.name} does not say which parameters a linear probe trains, or other classes replace; give it "
                "an attribute last_layer, a tuple of keys of its 'params'."
            )
        params = self.inner_params(params)
        if missing := set(self.inner.last_layer) - set(params):
            raise InputError(f"last_layer names {sorted(missing)}, expected some of {sorted(params)}.")
        return tuple(self.inner.last_layer)

    def frozen_keys(self, params: Any, freeze: Collection[str]) -> set[str]:
        last_layer = self.last_layer_keys(params) if ALL_BUT_LAST in freeze else ()
        return frozen_keys(list(self.inner_params(params)), last_layer, freeze)

    def trained_part(self, params: Any, probe: bool, freeze: Collection[str]) -> Any:
        """Of the parameters. The optimiser never meets the others, so not even its weight decay reaches them."""
        if not (probe or freeze):
            return params
        inner = self.inner_params(params)
        frozen = self.frozen_keys(params, freeze)
        keys = self.last_layer_keys(params) if probe else inner
        part = {name: inner[name] for name in keys if name not in frozen}
        if not part:
            raise InputError(f"freeze leaves nothing of {self.name} to train; name fewer layers, or {ALL_BUT_LAST}.")
        return {"network": part} if isinstance(self.network, Aligned) else part

    def with_trained(self, variables: Any, part: Any) -> Any:
        """The variables with this part of their parameters replaced."""
        params = self.inner_params(variables["params"]) | self.inner_params(part)
        return variables | {"params": {"network": params} if isinstance(self.network, Aligned) else params}

    def init(self, key: Array, x: Array) -> dict[str, Any]:
        rngs = {"params": key, "dropout": jax.random.fold_in(key, 1)}
        network = _in_mode(self.network, False)
        with self._own_scope():
            variables = unfreeze(meta.unbox(network.init(rngs, x, **keywords(network, x, False))))
        return {name: one for name, one in variables.items() if name != LOSSES and not _is_sown(one)}

    def _ours(self, **values: Any) -> dict[str, Any]:
        return values if isinstance(self.network, Aligned | Network) else {}

    def _run(self, call: Callable[[], Result], precision: str = "full") -> Result:
        """Every call of the network passes here, so that a user's layers take their fast forms on a CPU."""
        with jax.default_matmul_precision(_PRECISIONS[precision]), self._own_scope():
            return with_cpu_forms(call) if self._takes_cpu_forms else call()

    def _logits(self, variables: Any, x: Array, key: Array | None, sample: bool, **grouping: Any) -> Array:
        network = _in_mode(self.network, False)
        given = keywords(network, x, False, sample=sample or None, **(grouping if self.by_group else {}))
        rngs = None if key is None else self._rngs(key)
        with nn.intercept_methods(_without_dropout) if self.is_own and not sample else contextlib.nullcontext():
            return network.apply(variables, x, rngs=rngs, **given)  # type: ignore[return-value]

    def training(
        self,
        variables: Any,
        x: Array,
        key: Array,
        mask: Array,
        summary: Array | None,
        groups: int = 1,
        precision: str = "full",
    ) -> tuple[Array, Any, Array | float]:
        """The logits, the collections that training changes besides the parameters, and the auxiliary loss.

        The logits that name subjects come last.
        """
        network = _in_mode(self.network, True)

        def call() -> tuple[Array, Any, Array | float]:
            given = keywords(network, x, True, mask=mask, summary=summary, **self._ours(groups=groups, heads=True))
            logits, written = network.apply(variables, x, rngs=self._rngs(key), mutable=DenyList("params"), **given)
            written = unfreeze(meta.unbox(written))
            changed = {name: written.pop(name) for name in list(written) if name in variables}
            return logits, changed, _auxiliary_loss(written)

        return self._run(call, precision)

    def evaluation(self, variables: Any, x: Array, key: Array | None = None, **grouping: Any) -> Array:
        """Logits, changing no variable. With a key, dropout is on if the network takes `sample`.

        `grouping` is `mask`, `groups` and `summary`, for a network that aligns by group.
        """
        return self._run(lambda: self._logits(variables, x, key, key is not None, **grouping))

    def evaluation_with_key(self, variables: Any, x: Array, key: Array) -> Array:
        """Logits without dropout, from a network that is given random numbers all the same. It must not use them."""
        return self._run(lambda: self._logits(variables, x, key, False))

    def under_statistics(self, variables: Any, x: Array, statistics: NormStatistics, key: Array | None = None) -> Array:
        """Logits under these statistics, which then hold what each layer measured."""

        def call() -> tuple[Array, Any, Any]:
            inside = dataclasses.replace(statistics, measured={}, used={})
            with using_statistics(inside):
                logits = self._logits(variables, x, key, key is not None)
            return logits, OrderedDict(inside.measured), OrderedDict(inside.used)  # JAX would sort a dict's layers

        logits, measured, used = self._run(call)
        statistics.measured.update(measured)
        statistics.used.update(used)
        return logits

    @functools.cached_property
    def _measure(self) -> Callable[..., tuple[Array, Statistics]]:
        def measure(variables: Any, x: Array, mask: Array, prior: Statistics, norms: bool) -> tuple[Array, Statistics]:
            statistics = NormStatistics(mask, prior=prior, norms=norms)
            return predictions(self.under_statistics(variables, x, statistics)), statistics.measured

        return jax.jit(measure, static_argnums=4)

    def measure(
        self, variables: Any, x: Array, mask: Array, prior: Statistics, norms: bool
    ) -> tuple[Array, Statistics]:
        """Probabilities under the statistics of the masked trials and the prior, and those trials' own moments."""
        with jax.disable_jit(False):  # a stream that cannot be compiled whole still compiles its network
            return self._measure(variables, x, mask, prior, norms)

    def count_classes(self, variables: Any, shape: tuple[int, ...]) -> int:
        return jax.eval_shape(self.evaluation, variables, jax.ShapeDtypeStruct((1, *shape[-2:]), np.float32)).shape[1]

    def blank_moments(self, variables: Any, shape: tuple[int, ...], norms: bool) -> Statistics:
        """Moments without samples for each layer whose statistics can be replaced. Raises if another has any."""

        def measured(variables: Any, x: Array) -> Statistics:
            self.under_statistics(variables, x, statistics := NormStatistics(jnp.ones(len(x)), norms=norms))
            return statistics.measured

        found = jax.eval_shape(measured, variables, jax.ShapeDtypeStruct((PRIME_TRIALS, *shape[-2:]), np.float32))
        stored = {"/".join(map(str, path[:-1])) for path in flatten_dict(variables.get("batch_stats", {}))}
        if (norms or self.latent) and (missed := sorted(stored - set(found))):
            raise InputError(
                f"the statistics of the layer {missed[0]!r} of {self.name} cannot be replaced; "
                "use Flax's BatchNorm outside any lifted transform, and pass an NNX module without the bridge."
            )
        return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), found)
