"""Write `stored` from release 0.1.0, which is commit 519d59f.

It was run once, from the root of a checkout of that commit to which this folder had been added:

    XLA_FLAGS=--xla_backend_optimization_level=0 PYTHONPATH=. python -m tests.release.record

The stored files are never written again: they are the evidence of what the release did, and this script skips every
file that exists. To pin a further case, add it to its table and run the script in such a checkout. Unlike the tests, it
uses the release's internals, so it runs on no other commit.
"""

import contextlib
import dataclasses
import importlib
import inspect
import json
import tempfile
import zipfile
from pathlib import Path
from unittest import mock

import flax.linen as nn
import numpy as np
from jaxalign.study.progress import Progress
from jaxalign.study.weights import save_weights

import jaxalign
from jaxalign import settings
from jaxalign.cli import bench
from jaxalign.report import read_scores
from tests import toys
from tests.release import calls, decoders, folders, interface, storage, studies
from tests.release.comparing import pinned_part

MODULES = ("jaxalign", *(f"jaxalign.{part}" for part in ("models", "training", "adaptive", "report", "estimators")))
COMMANDS = ("inspect", "run", "report", "align", "train", "predict", "stream", "bench")
FITTED_ATTRIBUTES = {"Aligner": ["whiteners_", "target_whitener_"], "NetworkClassifier": ["result_", "classes_"]}
NOT_STORED = ("report.html", "figures", "tables", ".lock")

# Each run is interrupted once so many models are finished, after the second epoch of the next if that is a network.
FINISHED_MODELS = {"eegnet": 5, "eegnet-fine-tuning": 3, "eegnet-adam": 1, "classical": 5, "own-network": 1}
INTERRUPTIBLE = {"placement": "sequential", "checkpoint_seconds": 0}


def write_json(path, value):
    path.write_text(json.dumps(value, indent=1) + "\n")


def write_arrays(path, arrays):
    np.savez_compressed(path, allow_pickle=False, **arrays)


def write_folder(path, folder):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
        for file in sorted(folder.rglob("*")):
            name = file.relative_to(folder)
            if file.is_file() and name.parts[0] not in NOT_STORED:
                archive.write(file, name)


def record_trials(path, scratch, classes):
    """Some labels are redrawn, so that the classes differ in size and no probability saturates."""
    trials = toys.cohort(subjects=4, sessions=2, trials=16, classes=classes)
    random = np.random.default_rng(1)
    redrawn = random.random(len(trials.y)) < 0.45
    labels = np.where(redrawn, random.integers(0, classes + 1, len(trials.y)) % classes, trials.y)
    signals = trials.X.copy()
    signals[11::32, 2] *= 5  # These loud trials give `robust` something to do.
    arrays = {
        "X": signals,
        "y": np.array(["left_hand", "right_hand", "feet"])[labels],
        "subject": trials.subject,
        "session": trials.session,
        "run": np.arange(len(labels)) // 8 % 2,
    }
    write_arrays(path, arrays)


def describe_class(kind):
    """Flax's own fields are left out, and so are the helpers with which a network builds its layers."""
    is_network = issubclass(kind, nn.Module)
    ours = [base for base in kind.__mro__ if base.__module__.startswith("jaxalign")]
    members = sorted({name for base in ours for name in vars(base) if not name.startswith("_")})
    parameters = {
        name: entry
        for name, entry in interface.parameters_of(kind).items()
        if not name.startswith("_") and not (is_network and name in ("parent", "name"))
    }
    if is_network:
        methods = ["__call__"]
        attributes = [name for name in ("learning_rate", "last_layer") if name in members]
    else:
        routines = [name for name in members if callable(getattr(kind, name))]
        methods = [name for name in routines if not name.endswith("_request")]
        attributes = [name for name in members if name not in methods]
    return {
        # Only `train_decoder` and `Decoder.load` make a decoder, since its constructor takes private values.
        "parameters": {} if kind is jaxalign.Decoder else parameters,
        "methods": {name: interface.parameters_of(getattr(kind, name)) for name in methods},
        "attributes": sorted({*attributes, *parameters, *FITTED_ATTRIBUTES.get(kind.__name__, [])}),
    }


def describe(value):
    if not inspect.isclass(value):
        return {"parameters": interface.parameters_of(value)}
    if issubclass(value, Exception):
        return {"base": value.__base__.__name__}
    return describe_class(value)


def defaults_of(*kinds):
    return {field.name: field.default for kind in kinds for field in dataclasses.fields(kind)}


def describe_command(command):
    """A stated default is kept where it is a value. Where the setting's default is `None`, the help is mere prose."""
    kinds = {"stream": [settings.Live], "bench": [bench.Settings]}.get(command, [settings.Study, settings.Execution])
    defaults, flags = defaults_of(*kinds), interface.flags_of(command)
    for flag, entry in flags.items():
        name = flag.removeprefix("--").replace("-", "_")
        if defaults.get(name) is None or " " in entry.get("default", ""):
            entry.pop("default", None)
    return {"positional": interface.positional_arguments_of(command), "flags": flags}


def record_interface(path, scratch):
    names = {}
    for module in map(importlib.import_module, MODULES):
        names |= {f"{module.__name__}.{name}": describe(getattr(module, name)) for name in module.__all__}
    of_study = defaults_of(settings.Study, settings.Execution)
    of_decoder = {name: value for name, value in of_study.items() if name not in settings.STUDY_ONLY}
    keywords = {
        "run_study": of_study,
        "train_decoder": of_decoder | {"align": ["euclidean"], "causal": True},
        "train": defaults_of(settings.Training, settings.Execution),
        "load": defaults_of(settings.Selection),
        "Decoder.predict": defaults_of(settings.Selection),
    }
    commands = {command: describe_command(command) for command in COMMANDS}
    write_json(path, {"names": names, "keywords": keywords, "commands": commands})


def record_study(path, scratch, name):
    studies.run_pinned_study(name, scratch)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
        for table_name, table in storage.tables_in(scratch).items():
            rounded = pinned_part(table_name, table).round(5)
            archive.writestr(f"{table_name}.csv", rounded.to_csv(index=False))


def record_joins(path, scratch):
    runs = {name: studies.run_for_joining(name, scratch / name) for name in studies.JOINED_RUNS}
    joins = {name: studies.pipeline_names(read_scores([runs["first"], run])) for name, run in runs.items()}
    write_json(path, joins)


def record_call(path, scratch, name):
    write_arrays(path, calls.CALLS[name]())


class InterruptionError(Exception):
    """Stands for a kill."""


@contextlib.contextmanager
def interrupted(finished_models, in_training=True):
    finished = []

    def reached(progress, key, epoch):
        if epoch is None:
            finished.append(key)
        if len(finished) == finished_models and (epoch == 2 or not in_training):
            raise InterruptionError

    with mock.patch.object(Progress, "reached", reached), contextlib.suppress(InterruptionError):
        yield
        raise AssertionError("the run ended before its interruption")


@contextlib.contextmanager
def edited_checkpoint(folder):
    """The arrays of the folder's only checkpoint, in their order. Changes to them are saved."""
    (path,) = folder.glob("checkpoints/*.npz")
    with np.load(path, allow_pickle=False) as file:
        arrays = dict(file)
    yield list(arrays.values())
    np.savez(path, allow_pickle=False, **arrays)


def record_finished_folder(path, scratch, name):
    folders.run_in_folder(name, scratch)
    write_folder(path, scratch)


def record_interrupted_folder(path, scratch, name):
    has_networks = name != "classical"
    with interrupted(FINISHED_MODELS[name], in_training=has_networks):
        folders.run_in_folder(name, scratch, **INTERRUPTIBLE)
    if has_networks:
        for weights in list(scratch.glob("weights/*")):
            result = jaxalign.load_weights(weights)
            result.curve[0, 0] = folders.FINISHED_MARKER
            save_weights(weights, result)
        with edited_checkpoint(scratch) as arrays:
            curve = arrays[-1]
            curve[0, 0] = folders.CHECKPOINT_MARKER
    write_folder(path, scratch)


def record_decoder(path, scratch, name):
    decoder = decoders.train_pinned_decoder(name, out=path)
    write_arrays(path.with_suffix(".npz"), decoders.outputs_of(decoder))


def record_interrupted_decoder(path, scratch):
    """A decoder shows no curve, so the marker is a shift of the last layer's bias, in both of its networks."""
    out, work = scratch / "decoder", scratch / "decoder.training"
    with interrupted(finished_models=1):
        decoders.train_pinned_decoder("network", out=out, **INTERRUPTIBLE)
    (weights,) = work.glob("weights/*")
    result = jaxalign.load_weights(weights)
    result.variables["params"]["classifier_bias"][0] += 0.5
    save_weights(weights, result)
    with edited_checkpoint(work) as arrays:
        bias = next(array for array in arrays if array.shape == (2,))
        bias[0] += 1.0
    write_folder(path, work)
    resumed = decoders.train_pinned_decoder("network", out=out)
    write_arrays(path.with_suffix(".npz"), decoders.outputs_of(resumed))


def record(file, recorder, *arguments):
    path = storage.STORED / file
    if path.exists():
        return
    print(file, flush=True)
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        recorder(path, Path(scratch), *arguments)


def main():
    checkout = Path(__file__).resolve().parents[2]
    assert Path(jaxalign.__file__).resolve().is_relative_to(checkout), "jaxalign is imported from another checkout"
    assert jaxalign.__version__ == "0.1.0"
    record("simulated/two-classes.npz", record_trials, 2)
    record("simulated/three-classes.npz", record_trials, 3)
    record("interface.json", record_interface)
    for name in folders.FOLDERS:
        record(f"folders/{name}-finished.zip", record_finished_folder, name)
        record(f"folders/{name}-interrupted.zip", record_interrupted_folder, name)
    for name in decoders.DECODERS:
        record(f"decoders/{name}.decoder", record_decoder, name)
    record("decoders/network-interrupted.zip", record_interrupted_decoder)
    for name in calls.CALLS:
        record(f"calls/{name}.npz", record_call, name)
    for name in studies.STUDIES:
        record(f"studies/{name}.zip", record_study, name)
    record("joins.json", record_joins)


if __name__ == "__main__":
    with mock.patch("jaxalign.study.run.write_report"):  # No report is stored.
        main()
