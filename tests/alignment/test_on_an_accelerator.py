"""The paths by which a study aligns on an accelerator and without Numba, run on the CPU."""

import types

import numpy as np
import pytest

from jaxalign.alignment import paths
from jaxalign.alignment.adapter import AlignmentAdapter
from jaxalign.alignment.fitted import align_in_place, learn_alignment
from jaxalign.alignment.reference_groups import split
from tests.toys import cohort


@pytest.mark.parametrize("method", ["euclidean", "barycentre"])
@pytest.mark.parametrize("machine", ["gpu", "no numba"])
def test_every_machine_aligns_in_place_as_the_kernels_do(machine, method, monkeypatch):
    x = cohort(3).X
    groups = [*split("a", np.arange(24)), *split("b", np.arange(48, 70), first=20)]  # the others are in no group
    fitted = learn_alignment(AlignmentAdapter.of(method), x, groups)
    wanted = align_in_place(fitted, x.copy(), groups)

    if machine == "gpu":
        device = types.SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 10**9, "bytes_in_use": 0})
        monkeypatch.setattr(paths, "local_devices", lambda: [device])
    else:
        monkeypatch.setenv("JAXALIGN_CPU_KERNELS", "0")
    monkeypatch.delattr(paths, "fit_groups")
    np.testing.assert_allclose(align_in_place(fitted, x.copy(), groups), wanted, atol=1e-4)
