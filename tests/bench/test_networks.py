"""That the suite `networks` compares like with like, and runs without PyTorch."""

import subprocess
import sys

import jax
import numpy as np
import pytest

from jaxalign.bench import networks
from jaxalign.bench.plain_networks import NETWORKS
from tests.reference import error


@pytest.mark.slow
@pytest.mark.parametrize("name", NETWORKS)
def test_both_sides_are_the_same_network(name, monkeypatch):
    """In training mode, with weights away from their start. Dropout is counted, and then turned off."""
    torch = pytest.importorskip("torch")
    from jaxalign.bench import torch_networks

    random = np.random.default_rng(1)  # with no near tie in a pooling, which rounding could break either way
    x = random.standard_normal((6, 8, 64), np.float32)
    adapter = networks.adapter_of(name, x.shape[1])
    shapes = jax.eval_shape(adapter.init, jax.random.key(0), x)
    variables = jax.tree.map(lambda leaf: random.normal(0, 0.2, leaf.shape).astype(np.float32), shapes)
    our_dropouts, their_dropouts = [], []

    def keep_all(key, p, shape, **_):
        our_dropouts.append((p, np.prod(shape)))
        return np.ones(shape, bool)

    def scale_all(signals, rate, *_):
        their_dropouts.append((1 - rate, signals.numel()))
        return signals / (1 - rate)

    monkeypatch.setattr("jax.random.bernoulli", keep_all)
    monkeypatch.setattr("torch.nn.functional.dropout", scale_all)

    def loss(x, variables):
        logits = adapter.training(variables, x, jax.random.key(0), None, None)[0]
        return (logits**2).sum(), logits

    gradient, logits = jax.jit(jax.grad(loss, has_aux=True))(x, variables)
    signals = torch.tensor(x, requires_grad=True)
    expected = torch_networks.built(name, x.shape[1:], variables["params"], channels_last=True)(signals)
    (expected**2).sum().backward()
    assert our_dropouts == their_dropouts != []
    assert error(logits, expected.detach().numpy()) < 1e-4
    assert error(gradient, signals.grad.numpy()) < 1e-3


@pytest.mark.slow
def test_it_runs_without_pytorch(tmp_path):
    code = (
        "import sys; sys.modules['torch'] = None; from jaxalign.bench import networks; "
        "networks.NETWORKS = {'LSTM': networks.NETWORKS['LSTM']}; import jaxalign.__main__"
    )
    flags = ["bench", "networks", "--quick", "--repeats=1", f"--out={tmp_path}"]
    subprocess.run([sys.executable, "-c", code, *flags], check=True)
    assert "| LSTM step | 64 x 4 x 32 | PyTorch |" in (tmp_path / "bench.md").read_text()
    assert "skipped: torch is not installed" in (tmp_path / "bench.md").read_text()
