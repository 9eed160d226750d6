import numpy as np
import pytest

from jaxalign import run_study
from tests.toys import changed, cohort


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """The folder of a study of eight subjects and three classes, in which alignment helps. It has no report."""
    trials, folder = cohort(subjects=8, classes=3, trials=30), tmp_path_factory.mktemp("study")
    gains = np.repeat(np.random.default_rng(0).lognormal(0, 1.5, (8, 4, 1)), 30, 0)
    trials = changed(trials, X=trials.X * gains, ch_names=["C3", "Cz", "C4", "Pz"], sfreq=32, name="toy")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxalign.study.run.write_report", lambda _: None)
        run_study(trials, model="csp-lda,mdm", analyse="filters", align_by="session", out=folder, progress=False)
    return folder
