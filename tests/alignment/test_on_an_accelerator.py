"""The path by which a study aligns on an accelerator, run on the CPU under a stand-in device."""

import types

import numpy as np

from jaxalign.alignment import adapter
from jaxalign.alignment.reference_groups import split
from tests.toys import cohort


def test_one_call_for_all_groups_gives_what_a_call_for_each_gives(monkeypatch):
    x, euclidean = cohort(3).X, adapter.AlignmentAdapter.of("euclidean")
    groups = [*split("a", np.arange(24)), *split("b", np.arange(48, 70), first=20)]  # the others are in no group
    wanted = euclidean.align(x.copy(), groups)

    device = types.SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 10**9, "bytes_in_use": 0})
    monkeypatch.setattr(adapter, "local_devices", lambda: [device])
    monkeypatch.delattr(adapter, "stream_aligned")
    np.testing.assert_allclose(euclidean.align(x.copy(), groups), wanted, atol=1e-4)
