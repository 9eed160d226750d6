"""What the user's code makes of simulated noise. A decoder stores that, to know the code again."""

from collections.abc import Sequence
from typing import Any

import flax.linen as nn
import jax
import numpy as np

from jaxalign.alignment.adapter import AlignmentAdapter
from jaxalign.pipeline.responses import running_transform
from jaxalign.training.adapter import ModelAdapter

_TRIALS = 24
_TOLERANCE = 3e-3


def _noise(shape: Sequence[int], amplitude: float = 1.0) -> np.ndarray:
    """Trials with correlated channels of unequal power. NumPy promises the numbers of this generator for good."""
    random = np.random.RandomState(0)
    mixing = np.linalg.qr(random.standard_normal((shape[0], shape[0])))[0] * np.geomspace(1, 0.1, shape[0])
    x = mixing @ random.standard_normal((_TRIALS, *shape)) * random.uniform(0.5, 2, (_TRIALS, 1, 1))
    return (amplitude * x / x.std()).astype(np.float32)


def network_response(network: nn.Module, variables: Any, shape: Sequence[int]) -> np.ndarray:
    """Its logits for noise of unit power."""
    return np.asarray(jax.jit(ModelAdapter(network).evaluation)(variables, _noise(shape)[:4]))


def alignment_response(alignment: AlignmentAdapter, learnt: Any, shape: Sequence[int], amplitude: float) -> np.ndarray:
    """A trial of noise under the transform of its group, and under the running transform if there is one."""
    x = _noise(shape, amplitude)
    transforms = [alignment.fit(x, learnt, "a group of simulated noise")]
    if alignment.has_running_update:
        transforms.append(running_transform(alignment, learnt, x))
    return np.stack([alignment.apply(transform, x[:1])[0, :, :64] for transform in transforms])


def are_the_same(found: np.ndarray, stored: np.ndarray) -> bool:
    return found.shape == stored.shape and bool(np.linalg.norm(found - stored) <= _TOLERANCE * np.linalg.norm(stored))
