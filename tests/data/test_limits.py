import numpy as np
import pytest

from jaxalign import Trials, load
from tests.recordings import recording

SOUND = {"X": np.ones((4, 2, 8), "f4"), "y": [1, 2, 1, 2], "subject": 1}


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"X": np.ones((4, 2049, 8), "f4"), "ch_names": np.arange(2049)}, "2,049 channels, and the limit is 2,048"),
        ({"X": np.ones((4, 1, 1_000_001), "i1")}, "1,000,001 samples in a trial"),
        ({"X": np.ones((5000, 1, 8), "i1"), "y": np.arange(5000)}, "5,000 classes"),
        ({"subject": "a" * 1001}, "1,001 characters in a name"),
    ],
)
def test_a_file_and_arrays_have_the_same_limits(arrays, cause, tmp_path, refused):
    np.savez(tmp_path / "a.npz", **SOUND | arrays)
    with refused(cause):
        load(tmp_path / "a.npz")
    with refused(cause):
        Trials(**SOUND | arrays)


@pytest.mark.parametrize("key", ["y", "session", "sfreq", "ch_names"])
def test_an_array_is_measured_before_it_is_unpacked(key, tmp_path, refused, peak_bytes):
    np.savez_compressed(tmp_path / "a.npz", **SOUND | {key: np.zeros(1 << 22, "i1")})

    def attempt():
        with refused("4,194,304"):
            load(tmp_path / "a.npz")

    assert peak_bytes(attempt) < 1 << 21


def test_an_archive_may_not_have_endless_members(tmp_path, refused):
    np.savez(tmp_path / "a.npz", *range(1000), **SOUND)
    with refused("1,003 arrays"):
        load(tmp_path / "a.npz")


@pytest.mark.parametrize("data", [recording(), Trials(**SOUND | {"X": np.ones((4, 2, 800))}, sfreq=64)])
def test_a_rate_may_not_make_trials_too_long(data, refused):
    with refused("samples in a trial, and the limit is 1,000,000"):
        load(data, window=(0, 11), rate=1e5)
