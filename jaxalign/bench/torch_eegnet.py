"""EEGNet in PyTorch alone, layer by layer as it is usually written, for machines that have no braindecode."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import nn

_BATCH = 64

Epoch = Callable[[np.ndarray], None]
"""Trains on the trials with these indices, and waits for the device."""


def eegnet(channels: int, times: int, classes: int) -> nn.Module:
    """It leaves out the limit on the spatial filters' norm, which only makes it faster."""
    features = 16 * (((times + 1) // 4 + 1) // 8)
    return nn.Sequential(
        nn.Unflatten(1, (1, channels)),
        nn.Conv2d(1, 8, (1, 64), padding=(0, 32), bias=False),
        nn.BatchNorm2d(8, 1e-3, 0.01),
        nn.Conv2d(8, 16, (channels, 1), groups=8, bias=False),
        nn.BatchNorm2d(16, 1e-3, 0.01),
        nn.ELU(),
        nn.AvgPool2d((1, 4)),
        nn.Dropout(0.25),
        nn.Conv2d(16, 16, (1, 16), padding=(0, 8), groups=16, bias=False),
        nn.Conv2d(16, 16, 1, bias=False),
        nn.BatchNorm2d(16, 1e-3, 0.01),
        nn.ELU(),
        nn.AvgPool2d((1, 8)),
        nn.Dropout(0.25),
        nn.Flatten(),
        nn.Linear(features, classes),
    )


class Peer:
    """The trials on PyTorch's device, and two ways to train folds on them. PyTorch keeps its default precision."""

    def __init__(self, x: np.ndarray, y: np.ndarray) -> None:
        self.device = "cuda" if torch.cuda.is_available() else "cpu"
        torch.backends.cudnn.benchmark = True
        self._x, self._y = (torch.from_numpy(array).to(self.device) for array in (x, y.astype(np.int64)))
        self._shape = *x.shape[1:], int(y.max()) + 1

    def _epoch(self, parameters: Any, loss: Callable[[Any], Any], folds: int) -> Epoch:
        """`loss` takes a batch of indices for each fold."""
        optimiser = torch.optim.AdamW(parameters, 1e-3, weight_decay=1e-5, fused=self.device == "cuda")

        def epoch(trials: np.ndarray) -> None:
            orders = torch.from_numpy(trials)[torch.rand(folds, len(trials)).argsort(1)].to(self.device)
            for batches in orders.split(_BATCH, 1):
                optimiser.zero_grad()
                (last := loss(batches)).backward()
                optimiser.step()
            last.item()

        return epoch

    def one_fold(self) -> Epoch:
        network = eegnet(*self._shape).to(self.device)

        def loss(batches: Any) -> Any:
            return nn.functional.cross_entropy(network(self._x[batches[0]]), self._y[batches[0]])

        return self._epoch(network.parameters(), loss, 1)

    def batch_of_folds(self, folds: int) -> Epoch:
        networks = [eegnet(*self._shape).to(self.device) for _ in range(folds)]
        parameters, buffers = torch.func.stack_module_state(networks)
        template = copy.deepcopy(networks[0]).to("meta")

        def fold_loss(parameters: Any, buffers: Any, x: Any, y: Any) -> Any:
            return nn.functional.cross_entropy(torch.func.functional_call(template, (parameters, buffers), x), y)

        def loss(batches: Any) -> Any:
            each = torch.func.vmap(fold_loss, randomness="different")
            return each(parameters, buffers, self._x[batches], self._y[batches]).sum()

        return self._epoch(parameters.values(), loss, folds)
