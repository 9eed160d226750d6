"""The optimiser of a fold: an optax transformation, or a function that makes one from the scheduled rate."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jaxalign.config.method import Method
from jaxalign.config.training import Training
from jaxalign.config.user_code import call_with_wanted, parameters_of, running_user_code
from jaxalign.errors import InputError


def adam_with_l2_penalty(learning_rate: Array, weight_decay: Array) -> optax.GradientTransformation:
    """Adam whose weight decay joins the gradient, as in PyTorch's `Adam`."""
    return optax.chain(optax.add_decayed_weights(weight_decay), optax.adam(learning_rate))


class Hyperparameters(NamedTuple):
    """What the optimiser needs of a fold. All are traced."""

    learning_rate: Any
    weight_decay: Any
    epochs: Any
    steps_per_epoch: Any


def _is_key(leaf: Any) -> bool:
    return jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _without_keys(state: Any) -> Any:
    """Random keys as their bits, since the state goes through NumPy to the host and to checkpoints."""
    return jax.tree.map(
        lambda leaf: jax.random.key_data(leaf) if _is_key(leaf) else leaf, jax.tree.map(jnp.asarray, state)
    )


def _loaded_schedule(method: Method) -> Any:
    """One of optax's functions that make a schedule is called, once it has been given all its arguments."""
    schedule = method.load()
    if not method.arguments:
        return schedule
    if any(one.default is one.empty for one in parameters_of(schedule).values()):
        return schedule
    with running_user_code(f"making the schedule {method.name!r}", "check its arguments"):
        return schedule()


@dataclass(frozen=True, eq=False)
class Optimiser:
    """The settings `optimiser` and `schedule`, loaded.

    Attributes:
        source: An optax transformation, or a function from `learning_rate`, and maybe `weight_decay`, to one.
        schedule: A function from the step to the rate, or one that makes such a function from `steps_per_epoch`.
        scope: Gives the context in which both are called.
    """

    source: Any
    schedule: Any
    scope: Callable[[], contextlib.AbstractContextManager[Any]]

    @classmethod
    def of(cls, settings: Training, own_scope: Callable[[], Any] = contextlib.nullcontext) -> Self:
        is_own = settings.optimiser.is_own or settings.schedule.is_own
        scope = own_scope if is_own else contextlib.nullcontext
        optimiser = cls(settings.optimiser.load(), _loaded_schedule(settings.schedule), scope)
        if not optimiser._is_ready_made and "learning_rate" not in parameters_of(optimiser.source):
            raise InputError(
                f"the optimiser {settings.optimiser.name!r} is neither an optax transformation nor a function of "
                "learning_rate; pass one such as optax.lion(1e-4) or optax.lion, and a schedule as schedule."
            )
        if not callable(optimiser.schedule):
            raise InputError(f"the schedule {settings.schedule.name!r} is not a function; pass an optax schedule.")
        defaults = Training()
        optimiser.refuse_unused(name for name in Training.names() if getattr(settings, name) != getattr(defaults, name))
        return optimiser

    @property
    def _is_ready_made(self) -> bool:
        return hasattr(self.source, "init") and hasattr(self.source, "update")

    @property
    def _makes_schedule(self) -> bool:
        return "steps_per_epoch" in parameters_of(self.schedule)

    @property
    def unused(self) -> dict[str, str]:
        """The settings that can have no effect on it, each with the reason."""
        unused = {}
        if self._is_ready_made:
            cause = "a ready-made optimiser has its own; set it there, or pass the function itself, such as optax.lion"
            unused = dict.fromkeys(("learning_rate", "weight_decay", "schedule"), cause)
        elif "weight_decay" not in parameters_of(self.source):
            unused["weight_decay"] = "this optimiser takes none; leave it out"
        if not self._is_ready_made and "learning_rate" not in parameters_of(self.schedule):
            unused["learning_rate"] = "the schedule gives the rate itself; set it there"
        return unused

    def refuse_unused(self, given: Any) -> None:
        """Raise if one of the settings with these names was given, and could have no effect."""
        unused = self.unused
        for name in given:
            if name in unused:
                raise InputError(f"{name} would have no effect, since {unused[name]}.")

    def _at(self, step: Any, fold: Hyperparameters) -> optax.GradientTransformationExtraArgs:
        if self._is_ready_made:
            return optax.with_extra_args_support(self.source)
        schedule = call_with_wanted(self.schedule, **fold._asdict()) if self._makes_schedule else self.schedule
        rate = jnp.asarray(schedule(step), jnp.float32)
        made = call_with_wanted(self.source, learning_rate=rate, weight_decay=fold.weight_decay)
        return optax.with_extra_args_support(made)

    def _first_state(self, params: Any) -> Any:
        any_fold = Hyperparameters(jnp.float32(1e-3), jnp.float32(0), jnp.int32(1000), jnp.int32(1))
        with self.scope():
            return self._at(jnp.int32(0), any_fold).init(params)

    def init(self, params: Any) -> Any:
        return _without_keys(self._first_state(params))

    def update(
        self, gradient: Any, state: Any, params: Any, loss: Array, step: Array, fold: Hyperparameters
    ) -> tuple[Any, Any]:
        """The parameters and the state after the step with this number, counted over all epochs."""

        def with_key(leaf: Array, like: Any) -> Array:
            return jax.random.wrap_key_data(leaf) if _is_key(like) else leaf

        state = jax.tree.map(with_key, state, jax.eval_shape(self._first_state, params))
        with self.scope():
            updates, state = self._at(step, fold).update(gradient, state, params, value=loss)
        return optax.apply_updates(params, updates), _without_keys(state)
