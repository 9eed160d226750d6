"""The settings of the stored study folders, each of which is stored finished and interrupted."""

from jaxalign import run_study
from tests.release.storage import simulated_trials
from tests.toys import Power

# In an interrupted folder, these stand in place of the first epoch's training loss. Training again would erase them.
FINISHED_MARKER = 111.0
CHECKPOINT_MARKER = 222.0

_COMMON = {"align_by": 8, "epochs": 4, "batch_size": 32, "targets": "1,2", "progress": False}
_EEGNET = {"model": "eegnet", "learning_rate": 0.01}

FOLDERS = {
    "eegnet": {**_EEGNET, "align": "none,euclidean+adabn,latent"},
    "eegnet-fine-tuning": {
        **_EEGNET,
        "align": "euclidean-online",
        "calibration": 6,
        "finetune": "none,probe,full",
        "finetune_epochs": 4,
        "targets": "1",
    },
    "eegnet-adam": {**_EEGNET, "align": "adabn", "optimiser": "adam", "schedule": "step", "keep": "average"},
    "classical": {"model": "csp-lda,tangent-lr", "align": "none,euclidean+latent"},
    "own-network": {"model": [Power()], "align": "euclidean"},
}


def run_in_folder(name, out, **execution):
    return run_study(simulated_trials(), out=out, **(_COMMON | FOLDERS[name]), **execution)
