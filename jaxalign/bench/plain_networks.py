"""Networks as a user would write them, with Flax's own layers and no thought of speed.

`torch_networks.py` has the same ones in PyTorch, with the same names for their layers.
"""

from typing import Any

import flax.linen as nn
from flax import nnx
from jax import Array

CLASSES = 2
DROPOUT = 0.25


class Dense(nn.Module):
    """Three convolutions over time, each from all its inputs to all its outputs."""

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        x = x.mT
        for number in range(3):
            x = nn.Conv(32, (9,), name=f"conv{number}")(x)
            x = nn.BatchNorm(not train, momentum=0.9, name=f"norm{number}")(x)
            x = nn.max_pool(nn.relu(x), (2,), (2,))
        x = nn.Dropout(DROPOUT, deterministic=not train)(x)
        return nn.Dense(CLASSES, name="out")(x.mean(1))


class DenseNNX(nnx.Module):
    """`Dense` in NNX."""

    def __init__(self, channels: int, rngs: nnx.Rngs) -> None:
        for number, inputs in enumerate((channels, 32, 32)):
            setattr(self, f"conv{number}", nnx.Conv(inputs, 32, (9,), rngs=rngs))
            setattr(self, f"norm{number}", nnx.BatchNorm(32, momentum=0.9, rngs=rngs))
        self.dropout = nnx.Dropout(DROPOUT, rngs=rngs)
        self.out = nnx.Linear(32, CLASSES, rngs=rngs)

    def __call__(self, x: Array) -> Array:
        x = x.mT
        for number in range(3):
            x = getattr(self, f"conv{number}")(x)
            x = getattr(self, f"norm{number}")(x)
            x = nnx.max_pool(nnx.relu(x), (2,), (2,))
        return self.out(self.dropout(x).mean(1))


class TwoDimensional(nn.Module):
    """Three convolutions of 3 x 3, over channels and time as over a picture."""

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        x = x[..., None]
        for number, features in enumerate((8, 16, 32)):
            x = nn.Conv(features, (3, 3), name=f"conv{number}")(x)
            x = nn.BatchNorm(not train, momentum=0.9, name=f"norm{number}")(x)
            x = nn.max_pool(nn.relu(x), (2, 2), (2, 2))
        x = nn.Dropout(DROPOUT, deterministic=not train)(x)
        return nn.Dense(CLASSES, name="out")(x.mean((1, 2)))


class Depthwise(nn.Module):
    """The layers of EEGNet (Lawhern et al., 2018), one after another."""

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        channels = x.shape[1]
        x = nn.Conv(8, (1, 64), use_bias=False, name="temporal")(x[..., None])
        x = nn.BatchNorm(not train, momentum=0.9, name="norm0")(x)
        x = nn.Conv(16, (channels, 1), padding="VALID", feature_group_count=8, use_bias=False, name="spatial")(x)
        x = nn.BatchNorm(not train, momentum=0.9, name="norm1")(x)
        x = nn.avg_pool(nn.elu(x), (1, 4), (1, 4))
        x = nn.Dropout(DROPOUT, deterministic=not train)(x)
        x = nn.Conv(16, (1, 16), feature_group_count=16, use_bias=False, name="depthwise")(x)
        x = nn.Conv(16, (1, 1), use_bias=False, name="pointwise")(x)
        x = nn.BatchNorm(not train, momentum=0.9, name="norm2")(x)
        x = nn.avg_pool(nn.elu(x), (1, 8), (1, 8))
        x = nn.Dropout(DROPOUT, deterministic=not train)(x)
        return nn.Dense(CLASSES, name="out")(x.reshape(len(x), -1))


class Strided(nnx.Module):
    """Three convolutions over time that each halve its length, in NNX."""

    def __init__(self, channels: int, rngs: nnx.Rngs) -> None:
        for number, (inputs, outputs) in enumerate(((channels, 32), (32, 64), (64, 64))):
            setattr(self, f"conv{number}", nnx.Conv(inputs, outputs, (7,), strides=2, padding=3, rngs=rngs))
            setattr(self, f"norm{number}", nnx.BatchNorm(outputs, momentum=0.9, rngs=rngs))
        self.dropout = nnx.Dropout(DROPOUT, rngs=rngs)
        self.out = nnx.Linear(64, CLASSES, rngs=rngs)

    def __call__(self, x: Array) -> Array:
        x = x.mT
        for number in range(3):
            x = getattr(self, f"conv{number}")(x)
            x = nnx.relu(getattr(self, f"norm{number}")(x))
        return self.out(self.dropout(x).mean(1))


class Attention(nn.Module):
    """Two transformer blocks of 4 heads, on tokens of 8 samples."""

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        x = nn.Conv(64, (8,), strides=8, padding="VALID", name="embed")(x.mT)
        for number in range(2):
            y = nn.LayerNorm(1e-5, name=f"before_attention{number}")(x)
            y = nn.MultiHeadDotProductAttention(4, name=f"attention{number}")(y)
            x += nn.Dropout(DROPOUT, deterministic=not train)(y)
            y = nn.LayerNorm(1e-5, name=f"before_widening{number}")(x)
            y = nn.gelu(nn.Dense(128, name=f"widen{number}")(y))
            y = nn.Dense(64, name=f"narrow{number}")(y)
            x += nn.Dropout(DROPOUT, deterministic=not train)(y)
        return nn.Dense(CLASSES, name="out")(x.mean(1))


class Recurrent(nn.Module):
    """An LSTM of 64 units, on the means of 4 samples."""

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        x = nn.avg_pool(x.mT, (4,), (4,))
        states: Any = nn.RNN(nn.OptimizedLSTMCell(64, name="lstm"))(x)
        x = nn.Dropout(DROPOUT, deterministic=not train)(states.mean(1))
        return nn.Dense(CLASSES, name="out")(x)


NETWORKS: dict[str, type] = {
    "dense": Dense,
    "dense NNX": DenseNNX,
    "2-D": TwoDimensional,
    "depthwise": Depthwise,
    "strided NNX": Strided,
    "attention": Attention,
    "LSTM": Recurrent,
}
