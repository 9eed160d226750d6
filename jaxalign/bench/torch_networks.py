"""The networks of `plain_networks.py` in eager PyTorch. Only worker processes and tests import this.

Convolutions over time are written in two dimensions, since only those have a channels-last form.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

CLASSES = 2
DROPOUT = 0.25


class _Network(nn.Module):
    """Layers by their names in Flax."""

    memory_format = torch.contiguous_format

    def __init__(self, **layers: nn.Module) -> None:
        super().__init__()
        self.layers = nn.ModuleDict(layers)
        self.dropout = nn.Dropout(DROPOUT)

    def laid_out(self, x: Tensor) -> Tensor:
        return x.contiguous(memory_format=self.memory_format)

    def normalised_convolution(self, number: int, x: Tensor) -> Tensor:
        return self.layers[f"norm{number}"](self.layers[f"conv{number}"](x))


def _convolutions(widths: tuple[int, ...], **settings: Any) -> dict[str, nn.Module]:
    layers: dict[str, nn.Module] = {"out": nn.Linear(widths[-1], CLASSES)}
    for number in range(len(widths) - 1):
        layers[f"conv{number}"] = nn.Conv2d(widths[number], widths[number + 1], **settings)
        layers[f"norm{number}"] = nn.BatchNorm2d(widths[number + 1])
    return layers


class Dense(_Network):
    """Three convolutions over time."""

    def __init__(self, channels: int, times: int) -> None:
        super().__init__(**_convolutions((channels, 32, 32, 32), kernel_size=(1, 9), padding=(0, 4)))

    def forward(self, x: Tensor) -> Tensor:
        x = self.laid_out(x[:, :, None])
        for number in range(3):
            x = functional.max_pool2d(self.normalised_convolution(number, x).relu_(), (1, 2))
        return self.layers["out"](self.dropout(x).mean((2, 3)))


class TwoDimensional(_Network):
    """Three convolutions of 3 x 3."""

    def __init__(self, channels: int, times: int) -> None:
        super().__init__(**_convolutions((1, 8, 16, 32), kernel_size=3, padding=1))

    def forward(self, x: Tensor) -> Tensor:
        x = self.laid_out(x[:, None])
        for number in range(3):
            x = functional.max_pool2d(self.normalised_convolution(number, x).relu_(), 2)
        return self.layers["out"](self.dropout(x).mean((2, 3)))


class Depthwise(_Network):
    """The layers of EEGNet."""

    def __init__(self, channels: int, times: int) -> None:
        super().__init__(
            temporal=nn.Conv2d(1, 8, (1, 64), bias=False),
            norm0=nn.BatchNorm2d(8),
            spatial=nn.Conv2d(8, 16, (channels, 1), groups=8, bias=False),
            norm1=nn.BatchNorm2d(16),
            depthwise=nn.Conv2d(16, 16, (1, 16), groups=16, bias=False),
            pointwise=nn.Conv2d(16, 16, 1, bias=False),
            norm2=nn.BatchNorm2d(16),
            out=nn.Linear(16 * (times // 32), CLASSES),
        )

    def forward(self, x: Tensor) -> Tensor:
        layers = self.layers
        x = layers["norm0"](layers["temporal"](self.laid_out(functional.pad(x[:, None], (31, 32)))))
        x = layers["norm1"](layers["spatial"](x))
        x = self.dropout(functional.avg_pool2d(functional.elu(x), (1, 4)))
        x = layers["norm2"](layers["pointwise"](layers["depthwise"](functional.pad(x, (7, 8)))))
        x = self.dropout(functional.avg_pool2d(functional.elu(x), (1, 8)))
        return layers["out"](x.permute(0, 2, 3, 1).flatten(1))


class Strided(_Network):
    """Three convolutions over time that each halve its length."""

    def __init__(self, channels: int, times: int) -> None:
        super().__init__(**_convolutions((channels, 32, 64, 64), kernel_size=(1, 7), stride=(1, 2), padding=(0, 3)))

    def forward(self, x: Tensor) -> Tensor:
        x = self.laid_out(x[:, :, None])
        for number in range(3):
            x = self.normalised_convolution(number, x).relu_()
        return self.layers["out"](self.dropout(x).mean((2, 3)))


class _SelfAttention(nn.Module):
    """By PyTorch's fused kernel, and without the transposes of `nn.MultiheadAttention`."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.ModuleDict({name: nn.Linear(64, 64) for name in ("query", "key", "value", "out")})

    def forward(self, x: Tensor) -> Tensor:
        heads = [self.layers[name](x).unflatten(2, (4, 16)).transpose(1, 2) for name in ("query", "key", "value")]
        return self.layers["out"](functional.scaled_dot_product_attention(*heads).transpose(1, 2).flatten(2))


class Attention(_Network):
    """Two transformer blocks."""

    def __init__(self, channels: int, times: int) -> None:
        super().__init__(embed=nn.Conv2d(channels, 64, (1, 8), (1, 8)), out=nn.Linear(64, CLASSES))
        for number in range(2):
            self.layers[f"before_attention{number}"] = nn.LayerNorm(64)
            self.layers[f"attention{number}"] = _SelfAttention()
            self.layers[f"before_widening{number}"] = nn.LayerNorm(64)
            self.layers[f"widen{number}"] = nn.Linear(64, 128)
            self.layers[f"narrow{number}"] = nn.Linear(128, 64)

    def forward(self, x: Tensor) -> Tensor:
        layers = self.layers
        x = layers["embed"](self.laid_out(x[:, :, None]))[:, :, 0].mT.contiguous()
        for number in range(2):
            x = x + self.dropout(layers[f"attention{number}"](layers[f"before_attention{number}"](x)))
            y = layers[f"widen{number}"](layers[f"before_widening{number}"](x))
            x = x + self.dropout(layers[f"narrow{number}"](functional.gelu(y, approximate="tanh")))
        return layers["out"](x.mean(1))


class Recurrent(_Network):
    """An LSTM."""

    def __init__(self, channels: int, times: int) -> None:
        super().__init__(lstm=nn.LSTM(channels, 64), out=nn.Linear(64, CLASSES))

    def forward(self, x: Tensor) -> Tensor:
        x, _ = self.layers["lstm"](functional.avg_pool1d(x, 4).permute(2, 0, 1))
        return self.layers["out"](self.dropout(x.mean(0)))


NETWORKS: dict[str, Any] = {
    "dense": Dense,
    "dense NNX": Dense,
    "2-D": TwoDimensional,
    "depthwise": Depthwise,
    "strided NNX": Strided,
    "attention": Attention,
    "LSTM": Recurrent,
}


def _as_torch_has_them(layer: nn.Module, flax: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The parameters of one Flax layer, by their names in the PyTorch one."""
    if isinstance(layer, nn.LSTM):
        gates = "ifgo"
        bias = np.concatenate([flax[f"h{gate}"]["bias"] for gate in gates])
        return {
            "weight_ih_l0": np.concatenate([flax[f"i{gate}"]["kernel"].T for gate in gates]),
            "weight_hh_l0": np.concatenate([flax[f"h{gate}"]["kernel"].T for gate in gates]),
            "bias_ih_l0": np.zeros_like(bias),
            "bias_hh_l0": bias,
        }
    if isinstance(layer, nn.Conv2d):
        kernel = flax["kernel"] if flax["kernel"].ndim == 4 else flax["kernel"][None]
        weight = kernel.transpose(3, 2, 0, 1)
    elif isinstance(layer, nn.Linear):
        weight = flax["kernel"].reshape(layer.in_features, layer.out_features).T
    else:
        weight = flax["scale"]
    return {"weight": weight, "bias": flax["bias"].ravel()} if "bias" in flax else {"weight": weight}


def load_parameters(network: Any, parameters: Mapping[str, Any]) -> None:
    """Gives it the `"params"` of its Flax twin. Raises unless both have the same layers, of the same sizes."""
    if set(parameters) != set(network.layers):
        raise ValueError(f"Flax has the layers {sorted(parameters)}, and PyTorch {sorted(network.layers)}.")
    for name, layer in network.layers.items():
        if isinstance(layer, _SelfAttention):
            load_parameters(layer, parameters[name])
        else:
            given = _as_torch_has_them(layer, parameters[name])
            layer.load_state_dict(layer.state_dict() | {key: torch.tensor(value) for key, value in given.items()})


def built(name: str, shape: tuple[int, ...], parameters: Mapping[str, Any], channels_last: bool = False) -> Any:
    """The network for trials `(channels, times)`, with the parameters of its Flax twin."""
    network = NETWORKS[name](*shape)
    load_parameters(network, parameters)
    if channels_last:
        network.memory_format = torch.channels_last
    return network.to(memory_format=network.memory_format)
