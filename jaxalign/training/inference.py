"""Running a network over trials in main memory, a fixed number at a time."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxalign.cpu import ONE_CORE, local_devices
from jaxalign.training.calling import Caller
from jaxalign.training.fold import EVALUATION_BATCH


def compiled(function: Callable[..., Any], on_a_cpu: dict[str, Any] = ONE_CORE) -> Any:
    return jax.jit(function, compiler_options=on_a_cpu if local_devices()[0].platform == "cpu" else None)


def in_batches(function: Callable[[np.ndarray, int], Any], x: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """`function` of each batch and its number. The last batch is padded, so that one program serves any count."""
    batches = np.resize(trials, (-(-len(trials) // EVALUATION_BATCH), EVALUATION_BATCH))
    return np.concatenate([np.asarray(function(x[batch], n)) for n, batch in enumerate(batches)])[: len(trials)]


class Predictor:
    """Class probabilities of one network under any variables."""

    def __init__(self, caller: Caller) -> None:
        def probabilities(variables: Any, x: jax.Array, scale: jax.Array, draw: jax.Array | None) -> jax.Array:
            key = None if draw is None else jax.random.wrap_key_data(draw, impl="threefry2x32")
            return jax.nn.softmax(caller.evaluation(variables, x * scale, key))

        self._probabilities = compiled(probabilities)

    def __call__(
        self, variables: Any, x: np.ndarray, trials: np.ndarray, scale: float, draw: int | None = None
    ) -> np.ndarray:
        """`(trials, classes)`. With a `draw`, dropout is on, and each draw has other masks."""
        variables = jax.device_put(variables)

        def one(batch: np.ndarray, number: int) -> jax.Array:
            return self._probabilities(
                variables, batch, np.float32(scale), None if draw is None else np.array([draw, number], np.uint32)
            )

        return in_batches(one, x, trials)
