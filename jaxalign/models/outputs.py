"""What a model's outputs stand for. Several are the logits of classes, and a single one is a predicted number."""

import jax
from jax import Array


def is_a_number(outputs: Array) -> bool:
    return outputs.shape[-1] == 1


def predictions(outputs: Array) -> Array:
    """The probabilities of the classes, or the number as it is."""
    return outputs if is_a_number(outputs) else jax.nn.softmax(outputs)
