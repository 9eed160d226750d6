"""NNX modules as Linen ones, whose variables are plain trees that `vmap`, shard and save as they are."""

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, Self

import flax.linen as nn
import jax
from flax import nnx
from flax.traverse_util import flatten_dict, unflatten_dict
from jax import Array

from jaxalign.models.calling import count_changed, mode_keywords, usual_flag
from jaxalign.models.norm_statistics import NormLayer, normalised, statistics_for_norms

LOSSES = "losses"
"""The collection of auxiliary losses."""

_RNGS_OF_THE_CALL = 1 << 30  # the module's own streams count from 0


def set_mode(module: nnx.Module, train: bool, sample: bool = False) -> None:
    """`sample` turns dropout on under the stored statistics. The module must not be used in another mode afterwards."""
    if train:
        module.train()
    else:
        module.eval()
    for _, layer in nnx.iter_modules(module):
        for name, value in list(vars(layer).items()):
            flag = usual_flag(name) if isinstance(value, bool) else None
            if flag is not None:
                setattr(layer, name, flag.training if train else flag.evaluation)
        if isinstance(layer, nnx.Dropout) and not train and not sample:
            layer.rate = 0.0  # the call of a layer can overrule its mode
    if sample:
        module.set_attributes(deterministic=False, raise_if_not_found=False)


class _RedirectedBatchNorm(nnx.BatchNorm):
    """A batch norm that follows the `NormStatistics` in use, as the Linen one does."""

    layer_path: tuple[str, ...]

    def __call__(self, x: Array, *arguments: Any, **keywords: Any) -> Array:
        statistics = statistics_for_norms()
        if statistics is None:
            return super().__call__(x, *arguments, **keywords)
        scale = 1.0 if self.scale is None else self.scale[...]
        bias = 0.0 if self.bias is None else self.bias[...]
        layer = NormLayer(self.layer_path, self.axis, self.epsilon, self.mean[...], self.var[...], scale, bias)
        return normalised(x, layer, statistics).astype(self.dtype or x.dtype)


@functools.cache
def _redirected(kind: type) -> type:
    """A subclass of the user's keeps its own `__call__`, and reaches ours through `super()`."""
    return (
        _RedirectedBatchNorm if kind is nnx.BatchNorm else type(kind)(kind.__name__, (kind, _RedirectedBatchNorm), {})
    )


def _variable_types(base: type = nnx.Variable) -> Iterator[type]:
    subclasses: list[type] = base.__subclasses__()
    for kind in subclasses:
        yield kind
        yield from _variable_types(kind)


def _is_loss(kind: type) -> bool:
    return "loss" in kind.__name__.lower() and not issubclass(kind, nnx.Param)


def _stored(module: nnx.Module) -> Iterator[tuple[str, tuple[str, ...], nnx.Variable]]:
    """The variables that outlast a call, each with its Linen collection and its path there."""
    for path, variable in nnx.to_flat_state(nnx.state(module, nnx.Variable)):
        if isinstance(variable, nnx.RngState | nnx.Intermediate) or _is_loss(type(variable)):
            continue
        if isinstance(variable, nnx.Param):
            collection = "params"
        else:
            collection = "batch_stats" if isinstance(variable, nnx.BatchStat) else "state"
        yield collection, tuple(map(str, path)), variable


def _call(module: nnx.Module, x: Array, given: dict[str, Any]) -> Array:
    """Within `nnx.capture`, whose mark on a list of layers would keep Flax's transforms from taking that list."""
    for _, layer in nnx.iter_modules(module):
        if isinstance(layer, nnx.List | nnx.Dict) and "__captures__" in vars(layer):
            delattr(layer, "__captures__")
    return module(x, **given)  # type: ignore[operator]


def _captured(module: nnx.Module, x: Array, given: dict[str, Any]) -> Any:
    """The logits, the intermediates, and the losses of each type."""
    nnx.variable_type_from_name(LOSSES, allow_register=True)
    loss_types = list(dict.fromkeys(filter(_is_loss, _variable_types())))
    return nnx.capture(_call, nnx.Intermediate, *loss_types)(module, x, given)


def _fresh_call(build: Callable[[nnx.Rngs], nnx.Module], x: Array, given: dict[str, Any]) -> int:
    module = build(nnx.Rngs(0))
    module.train()
    if "rngs" in inspect.signature(type(module).__call__).parameters:
        given = given | {"rngs": nnx.Rngs(0)}
    before = [variable.get_value() for _, _, variable in _stored(module)]
    _captured(module, x, given)
    return count_changed(before, [variable.get_value() for _, _, variable in _stored(module)])


class FromNNX(nn.Module):
    """An NNX module behind the calling convention of our networks.

    Every call builds the module anew, gives it the Linen variables, a mode and fresh random keys, and reads back what
    it changed. The user's own object is never touched.

    Attributes:
        build: Makes the module from `nnx.Rngs`.
        title: The name of its class, for messages.
        fresh_weights: Whether the keys decide its starting weights. An instance always starts from its own.
        learning_rate: As the module's attribute of that name.
        last_layer: As the module's attribute of that name.
    """

    build: Callable[[nnx.Rngs], nnx.Module]
    title: str
    fresh_weights: bool
    learning_rate: float
    last_layer: tuple[str, ...] | None

    @classmethod
    def of_factory(cls, build: Callable[[nnx.Rngs], nnx.Module], fresh_weights: bool = True) -> Self:
        built: list[nnx.Module] = []
        jax.eval_shape(lambda: built.append(build(nnx.Rngs(0))))  # `nnx.eval_shape` refuses a module with a plain array
        example = built[0]
        rate, last_layer = getattr(example, "learning_rate", 1e-3), getattr(example, "last_layer", None)
        return cls(build, type(example).__name__, fresh_weights, rate, last_layer)

    @classmethod
    def of_instance(cls, module: nnx.Module) -> Self:
        return cls.of_factory(_Copier(module), fresh_weights=False)

    @nn.nowrap
    def _module(self, key: Array | None) -> nnx.Module:
        """The module with the variables of this call, and with random numbers from its key."""
        module = self.build(nnx.Rngs(self.make_rng("params") if self.is_initializing() else 0))
        if self.is_initializing():
            self._store(module)
        held = {name: flatten_dict(dict(tree)) for name, tree in self.variables.items()}
        for collection, path, variable in _stored(module):
            variable.set_value(held[collection][path])
        if key is not None:
            for number, (_, stream_key) in enumerate(nnx.to_flat_state(nnx.state(module, nnx.RngKey))):
                stream_key.set_value(jax.random.split(jax.random.fold_in(key, number), stream_key.shape))
        for place, layer in nnx.iter_modules(module):
            if isinstance(layer, nnx.BatchNorm):
                object.__setattr__(layer, "__class__", _redirected(type(layer)))
                object.__setattr__(layer, "layer_path", (*self.path, *map(str, place)))
        return module

    @nn.nowrap
    def _store(self, module: nnx.Module) -> None:
        flat = {(collection, *path): variable.get_value() for collection, path, variable in _stored(module)}
        for collection, tree in unflatten_dict(flat).items():
            if self.is_mutable_collection(collection):
                for name, value in tree.items():
                    self.put_variable(collection, name, value)

    @nn.compact
    def __call__(self, x: Array, train: bool = False, mask: Array | None = None, *, sample: bool = False) -> Array:
        key = self.make_rng("dropout") if self.has_rng("dropout") else None
        module = self._module(key)
        set_mode(module, train, sample)
        rngs = nnx.Rngs(0 if key is None else jax.random.fold_in(key, _RNGS_OF_THE_CALL))
        fresh_call = functools.partial(_fresh_call, self.build)
        given = mode_keywords(type(module).__call__, fresh_call, x, train, mask=mask, sample=sample or None, rngs=rngs)
        logits, intermediates, *losses = _captured(module, x, given)
        if train:
            self._store(module)
            assigned = nnx.state(module, lambda _, variable: _is_loss(type(variable)))
            for loss in jax.tree.leaves((losses, assigned)):
                self.sow(LOSSES, "nnx", loss)
            for path, variable in nnx.to_flat_state(intermediates):
                self.sow("intermediates", str(path[-1]), variable.get_value())
        return logits


class _Copier:
    """Builds copies of one NNX instance, as it was when it was given."""

    def __init__(self, module: nnx.Module) -> None:
        self._module = nnx.clone(module)
        nnx.pop(self._module, lambda _, variable: isinstance(variable, nnx.Intermediate))

    def __call__(self, rngs: nnx.Rngs) -> nnx.Module:
        return nnx.clone(self._module)


def as_linen(network: Any) -> Any:
    """An NNX instance as a Linen module. Anything else stays as it is."""
    return FromNNX.of_instance(network) if isinstance(network, nnx.Module) else network
