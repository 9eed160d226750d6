"""The matrix of protocols and methods whose results are pinned, and the runs that are joined."""

from jaxalign import load, run_study
from tests.release.storage import simulated_trials
from tests.toys import Power

# These were the defaults when the numbers were pinned.
_AS_PINNED = {"skip_artefacts": False, "class_weights": False, "choose_by": "accuracy", "progress": False}
COMMON = {"model": [Power()], "align": "euclidean", "align_by": 8, "epochs": 3, "batch_size": 32, **_AS_PINNED}
CLASSICAL = ["csp-lda", "tangent-lr"]
ALL_KINDS = [Power(), *CLASSICAL]

OFFLINE = "none,euclidean,riemannian,latent,adabn,euclidean+latent,riemannian+adabn,cholesky,mcc,euclidean+mcc"
ONLINE = "euclidean-online,riemannian-online,latent-online,adabn-online,cholesky-online,euclidean+adabn-online"
# Each protocol other than the default meets one method of each kind.
ONE_OF_EACH = {
    "model": [Power(), "csp-lda"],
    "align": "none,euclidean,riemannian-online,latent,adabn,mcc,adaptive",
    "stream": "running",
    "calibration": 6,
}

STUDIES = {
    "offline": {"model": ALL_KINDS, "align": OFFLINE, "targets": "1"},
    "online": {"model": ALL_KINDS, "align": ONLINE, "calibration": 6, "targets": "2"},
    "stream-forms": {
        "align": "adaptive",
        "stream": "exact,running+buffer,window+shuffled,forget+kmeans,ttime,window+buffer+kmeans",
        "stream_window": 6,
        "stream_half_life": 4,
        "stream_buffer": 8,
        "stream_warm_up": 5,
        "targets": "1",
    },
    "stream-methods": {
        "align": "riemannian+adaptive,none+adaptive,latent+adaptive,cholesky+adaptive",
        "stream": "running",
        "targets": "3",
    },
    "stream-classical": {
        "model": CLASSICAL,
        "align": "adaptive",
        "stream": "exact,running",
        "stream_capacity": 12,
        "targets": "2",
    },
    "k-fold": {**ONE_OF_EACH, "protocol": "k-fold", "folds": 2},
    "cross-session": {**ONE_OF_EACH, "protocol": "cross-session", "targets": "1"},
    "individual": {**ONE_OF_EACH, "protocol": "individual", "subjects": "1-2"},
    "leave-one-dataset-out": {**ONE_OF_EACH, "protocol": "leave-one-dataset-out"},
    "ensemble": {
        "model": [Power(), "csp-lda"],
        "align": "none,euclidean-online",
        "calibration": 6,
        "protocol": "individual",
        "ensemble": "1,3",
    },
    "fine-tuning": {
        "align": "none,euclidean,euclidean-online,latent,adaptive",
        "stream": "running",
        "calibration": 6,
        "finetune": "probe,full",
        "finetune_epochs": 2,
        "targets": "1",
    },
    "calibration-sessions": {
        "align": "euclidean-online,adabn-online,adaptive",
        "stream": "running+buffer",
        "calibration_sessions": 1,
        "finetune": "none,full",
        "finetune_epochs": 2,
        "finetune_on": "target",
        "finetune_batch_size": 8,
        "targets": "4",
    },
    "donors": {"model": [Power(), "csp-lda"], "donors": "all,2", "targets": "1,2"},
    "search": {"search_rate": "0.003,0.1", "search_decay": "0,0.5", "search_folds": 2, "targets": "1"},
    "combine": {
        "model": [Power(), "csp-lda"],
        "align": "none,euclidean+adabn",
        "combine": True,
        "seeds": 2,
        "mirror": "auto",
        "align_by": "session",
        "targets": "1",
    },
    "mixup-adam-step": {
        "mixup": True,
        "optimiser": "adam",
        "weight_decay": 0.1,
        "schedule": "step",
        "epochs": 5,
        "input_norm": "fixed",
        "align_by": "run",
        "targets": "1",
    },
    "crop-subject-loss": {
        "model": [Power(classes=6)],  # The second head has an output for each of the four subjects.
        "crop": 0.75,
        "subject_loss": 0.5,
        "schedule": "constant",
        "keep": "average",
        "epochs": 4,
        "batches": "subjects",
        "align_by": "subject",
        "targets": "1",
    },
    "class-weights-keep-best": {
        "model": ALL_KINDS,
        "align": "none",
        "baseline_scale": "none",
        "class_weights": True,
        "keep": "best",
        "learning_rate": 0.3,
        "epochs": 8,
        "patience": 2,
        "mc_dropout": 3,
        "targets": "1,2",
    },
    "robust-drop-spare": {
        "model": CLASSICAL,
        "align": "euclidean,riemannian",
        "robust": True,
        "drop_spare": True,
        "align_by": 6,
    },
    "three-classes": {
        "model": [Power(classes=3), *CLASSICAL],
        "align": "euclidean,latent",
        "batches": "balanced",
        "batch_subjects": 2,
        "batch_trials": 6,
        "validation": 0,
        "targets": "1",
    },
    "eegnet": {
        "model": "eegnet,csp-lda",
        "align": "none,euclidean+adabn",
        "learning_rate": 0.01,
        "dropout": 0.1,
        "analyse": "imbalance,filters",
        "context": 6,
        "channels": "C3,C4,F3",  # The release cannot draw the filters of four channels that lie on a circle.
        "targets": "1",
    },
    "eegnet-individual": {"model": "eegnet", "align": "adabn", "protocol": "individual", "subjects": "1-2"},
    "recipe-best": {
        "recipe": "best",
        "vote": "seeds",
        "model": "eegnet,csp-lda",
        "align": "euclidean+adabn,euclidean+latent",
        "align_by": "session",
        "targets": "1",
    },
}

# Each of these runs is joined with the first.
JOINED_RUNS = {
    "first": {},
    "other-training": {"epochs": 2, "learning_rate": 0.01},
    "other-groups": {"align_by": "session", "baseline_scale": "none"},
    "other-protocol": {"protocol": "cross-session"},
    "other-methods": {"align": "none,euclidean-online", "calibration": 6, "seeds": 2},
    "other-subjects": {"subjects": "1-3"},
}
_JOINED_COMMON = {"model": [Power(), "csp-lda"], "align": "none,euclidean", "targets": "1"}


def _data_of(name):
    if name == "three-classes":
        return simulated_trials("three-classes")
    trials = simulated_trials()
    if name == "leave-one-dataset-out":
        return {"north": load(trials, subjects="1-2"), "south": load(trials, subjects="3-4")}
    return trials


def run_pinned_study(name, out):
    return run_study(_data_of(name), out=out, **(COMMON | STUDIES[name]))


def run_for_joining(name, out):
    run_study(simulated_trials(), out=out, **(COMMON | _JOINED_COMMON | JOINED_RUNS[name]))
    return out


def pipeline_names(table):
    """Each dataset's pipelines, as a joined table names them."""
    return {dataset: sorted(set(rows["pipeline"])) for dataset, rows in table.groupby("dataset")}
