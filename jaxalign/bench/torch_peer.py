"""braindecode's networks in a plain PyTorch loop, which is lighter than skorch's. This runs in worker processes."""

import warnings
from typing import Any

import numpy as np

from jaxalign.bench.measure import Row, seconds_of, watching_memory

CLASSES: dict[str, tuple[str, dict[str, Any]]] = {
    "eegnet": ("EEGNet", {"drop_prob": 0.25}),
    "shallow": ("ShallowFBCSPNet", {"drop_prob": 0.25}),
    "deep": ("Deep4Net", {"drop_prob": 0.25}),
    "inception": ("EEGInceptionERP", {"sfreq": 100}),
    "chambon": ("SleepStagerChambon2018", {"sfreq": 100}),
    "simpleconv": ("EEGSimpleConv", {"sfreq": 250}),
    "conformer": ("EEGConformer", {}),
    "atcnet": ("ATCNet", {}),
}
FORMS = ("eager", "channels-last", "compiled")


class TorchFold:
    """One network in training, with the settings of `jaxalign run`."""

    def __init__(self, model: str, form: str, threads: int, x: np.ndarray, y: np.ndarray, epochs: int, seed: int = 0):
        warnings.simplefilter("ignore")
        import braindecode.models
        import torch

        torch.set_num_threads(threads)
        torch.manual_seed(seed)
        self.torch, self.device = torch, "cuda" if torch.cuda.is_available() else "cpu"
        shape = {"n_chans": x.shape[1], "n_times": x.shape[2], "n_outputs": int(y.max()) + 1}
        name, options = CLASSES[model]
        self.network = getattr(braindecode.models, name)(**shape, **options).to(self.device)
        if form == "channels-last":
            self.network.to(memory_format=torch.channels_last)
        self.forward = self.network
        if form == "compiled":
            torch.compiler.reset()  # after eight programs in one process, it would fall back to eager
            self.forward = torch.compile(self.network, dynamic=False)
        self.x, self.y = (torch.from_numpy(array).to(self.device) for array in (x, y.astype(np.int64)))
        self.adamw = torch.optim.AdamW(
            self.network.parameters(), 1e-3, weight_decay=1e-5, fused=form != "channels-last"
        )
        self.schedule = torch.optim.lr_scheduler.CosineAnnealingLR(self.adamw, epochs)

    def logits(self, trials: np.ndarray) -> Any:
        self.network.eval()
        with self.torch.no_grad():
            return self.torch.cat([self.forward(self.x[batch]) for batch in self.torch.from_numpy(trials).split(32)])

    def epoch(self, train: np.ndarray, validation: np.ndarray) -> float:
        """Returns the validation loss, which waits for the device."""
        loss = self.torch.nn.functional.cross_entropy
        self.network.train()
        for batch in self.torch.from_numpy(train)[self.torch.randperm(len(train))].split(64):
            self.adamw.zero_grad()
            loss(self.forward(self.x[batch]), self.y[batch]).backward()
            self.adamw.step()
        self.schedule.step()
        return float(loss(self.logits(validation), self.y[validation]))


_held: list[TorchFold] = []


def prepare(model: str, form: str, threads: int, x: np.ndarray, y: np.ndarray) -> dict[str, Any]:
    """Keep a fold in this worker. Returns the cost of its first step, its weights, and its logits of 32 trials."""
    _held[:] = [fold := TorchFold(model, form, threads, x, y, 100)]
    with watching_memory(row := Row("", "", "", "")):
        row.warm_up_seconds = seconds_of(lambda: fold.epoch(np.arange(64), np.arange(32)))
    logits = fold.logits(np.arange(32)).cpu().numpy()
    state = {name: value.cpu().numpy() for name, value in fold.network.state_dict().items()}
    return {"state": state, "logits": logits, "cost": row, "device": fold.device}


def timed_epoch(train: np.ndarray, validation: np.ndarray) -> float:
    return seconds_of(lambda: _held[0].epoch(train, validation))
