"""Training steps of the networks in `torch_networks.py`. This runs in worker processes, which alone import PyTorch."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxalign.bench.measure import seconds_of

BATCH = 64

_prepared: dict[str, Callable[[], None]] = {}


def prepare(name: str, parameters: Any, channels_last: bool, threads: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Keeps the network in this worker, past its first steps. Returns its logits of a batch before those steps."""
    import torch

    from jaxalign.bench.torch_networks import built

    torch.set_num_threads(threads)
    device = "cuda" if torch.cuda.is_available() else "cpu"
    torch.backends.cudnn.allow_tf32 = False
    network = built(name, x.shape[1:], parameters, channels_last).to(device)
    signals = torch.from_numpy(x).to(device)
    labels = torch.from_numpy(y).long().to(device)
    with torch.no_grad():
        logits = network.eval()(signals[:BATCH]).cpu().numpy()
    network.train()
    adamw = torch.optim.AdamW(network.parameters(), 1e-3, weight_decay=1e-5, fused=True)

    def step() -> None:
        batch = torch.randperm(len(signals))[:BATCH]
        adamw.zero_grad()
        loss = torch.nn.functional.cross_entropy(network(signals[batch]), labels[batch])
        loss.backward()
        adamw.step()
        if device == "cuda":
            torch.cuda.synchronize()

    _prepared["step"] = step
    step_seconds(2)
    return logits


def step_seconds(steps: int) -> float:
    """The mean over so many steps."""
    return sum(seconds_of(_prepared["step"]) for _ in range(steps)) / steps
