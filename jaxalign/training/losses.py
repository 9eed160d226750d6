"""The built-in losses. Those on trials without labels are at temperature 2, and `mask` marks the trials that count."""

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from jaxalign.config.options import fraction, named
from jaxalign.linalg.arrays import matmul

_TEMPERATURE = 2.0


def smoothed_cross_entropy(logits: Array, targets: Array, smoothing: float = 0.1) -> Array:
    """Cross-entropy after this share of each target is spread evenly over the classes (Szegedy et al., 2016)."""
    named("smoothing", fraction, smoothing)
    return optax.softmax_cross_entropy(logits, optax.smooth_labels(targets, smoothing))


def squared_error(outputs: Array, targets: Array) -> Array:
    """In a regression, both have one column, in standard scores of the training labels."""
    return ((outputs - targets) ** 2).sum(-1)


def _softened(logits: Array) -> tuple[Array, Array]:
    """Probabilities, and each trial's entropy."""
    logs = jax.nn.log_softmax(logits / _TEMPERATURE)
    return jnp.exp(logs), -(jnp.exp(logs) * logs).sum(-1)


def class_confusion(logits: Array, mask: Array) -> Array:
    """How much the classes share their trials, with the sure trials weighted most (Jin et al., 2020)."""
    probabilities, entropy = _softened(logits)
    weights = mask * (1 + jnp.exp(-lax.stop_gradient(entropy)))
    confusion = matmul(probabilities.T * weights, probabilities)
    return 1 - (jnp.diag(confusion) / confusion.sum(1)).mean()


def negative_information(logits: Array, mask: Array) -> Array:
    """The mean entropy of the predictions, less the entropy of their mean, as in T-TIME (Li et al., 2024)."""
    probabilities, entropy = _softened(logits)
    mean = matmul(mask / mask.sum(), probabilities)
    return (mask * entropy).sum() / mask.sum() + (mean * jnp.log(mean + 1e-5)).sum()
