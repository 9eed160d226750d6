import subprocess
import sys

import numpy as np
import pytest

import jaxalign
from tests.reference import error, signals, spd


def test_tensors_go_in_and_come_back():
    torch = pytest.importorskip("torch")
    x, groups = signals(), np.arange(24) % 2
    calls = {
        jaxalign.euclidean_align: (x, groups == 0),
        jaxalign.align: (x, groups),
        jaxalign.whitener: (x[:, :, ::2],),
        jaxalign.apply_whitener: (spd(n=8), x),
        jaxalign.covariance: (x,),
        jaxalign.inv_sqrtm: (spd(),),
    }
    for function, arguments in calls.items():
        found = torch.from_dlpack(function(*map(torch.from_numpy, arguments)))
        assert error(found, function(*arguments)) < 1e-6
    assert error(jaxalign.euclidean_align(torch.from_numpy(x).bfloat16()), jaxalign.euclidean_align(x)) < 0.02
    with pytest.raises(jaxalign.InputError, match="detach"):
        jaxalign.euclidean_align(torch.from_numpy(x).requires_grad_())


@pytest.mark.optimised
def test_a_program_a_core_does_not_deadlock():
    """Batched LAPACK calls wait on the thread pool that the programs themselves fill, if there is one device."""
    code = (
        "import jax, jaxalign, numpy; jax.config.update('jax_num_cpu_devices', 1); "
        "print(jaxalign.riemannian_align(numpy.random.default_rng(0).normal(size=(16, 48, 32, 99))).shape)"
    )
    assert "(16, 48, 32, 99)" in subprocess.check_output([sys.executable, "-c", code], text=True, timeout=120)
