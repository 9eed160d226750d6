"""Every public name, parameter and flag of release 0.1.0 is still there. Later releases may add to them."""

import builtins
import importlib

import numpy as np
import pytest

import jaxalign
from jaxalign.adaptive import Adaptive
from jaxalign.estimators import Aligner, NetworkClassifier
from jaxalign.models import Aligned
from jaxalign.training import Job, Result
from tests.release.interface import flags_of, help_of, parameters_of, positional_arguments_of
from tests.release.storage import STORED, simulated_trials, stored_json
from tests.toys import Power

RELEASED = stored_json("interface")
NAMES, COMMANDS = RELEASED["names"], RELEASED["commands"]


# The changelog gives the upgrade step for each of these.
NEW_DEFAULTS = ("metric", "epochs", "--model", "--align", "--align-by", "--epochs", "--name")


def as_promised(name, released):
    return {part: value for part, value in released.items() if part != "default" or name not in NEW_DEFAULTS}


def names_with(part):
    return [name for name, description in NAMES.items() if description.get(part)]


def public_value(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def example_of(kind):
    """An instance of a public class. Estimators are fitted."""
    trials = simulated_trials()
    makers = {
        jaxalign.Decoder: lambda: jaxalign.Decoder.load(STORED / "decoders/classical.decoder"),
        jaxalign.Trials: lambda: trials,
        Aligned: lambda: Aligned(Power()),
        Adaptive: lambda: Adaptive(Power()),
        Job: lambda: Job("example", [0, 1]),
        Result: lambda: Result({}, 1.0, np.zeros((0, 4)), False),
        Aligner: lambda: Aligner().fit(trials.X),
        NetworkClassifier: lambda: NetworkClassifier(Power(), epochs=1).fit(trials.X, trials.y),
    }
    return makers.get(kind, kind)()


def assert_keeps_parameters(function, released):
    found = parameters_of(function)
    for name, described in released.items():
        assert as_promised(name, found[name]) == as_promised(name, described), name
    newly_required = [name for name in found if name not in released and "default" not in found[name]]
    assert not newly_required


@pytest.mark.parametrize("path", NAMES)
def test_the_name_is_exported(path):
    module, _, name = path.rpartition(".")
    assert name in importlib.import_module(module).__all__
    assert callable(public_value(path))


@pytest.mark.parametrize("path", names_with("parameters"))
def test_the_function_or_class_keeps_its_parameters(path):
    assert_keeps_parameters(public_value(path), NAMES[path]["parameters"])


@pytest.mark.parametrize("path", names_with("methods"))
def test_the_class_keeps_its_methods(path):
    for method, parameters in NAMES[path]["methods"].items():
        assert_keeps_parameters(getattr(public_value(path), method), parameters)


@pytest.mark.parametrize("path", names_with("attributes"))
def test_an_instance_keeps_its_attributes(path):
    instance = example_of(public_value(path))
    missing = [name for name in NAMES[path]["attributes"] if not hasattr(instance, name)]
    assert not missing


@pytest.mark.parametrize("path", names_with("base"))
def test_the_error_or_warning_keeps_its_base(path):
    assert issubclass(public_value(path), getattr(builtins, NAMES[path]["base"]))


def test_the_program_lists_its_commands_and_has_a_version():
    assert set(COMMANDS) <= set(help_of().split())
    assert "--version" in flags_of()


@pytest.mark.parametrize("command", COMMANDS)
def test_the_command_keeps_its_positional_arguments(command):
    assert positional_arguments_of(command) == COMMANDS[command]["positional"]


@pytest.mark.parametrize("command", COMMANDS)
def test_the_command_keeps_its_flags(command):
    found = flags_of(command)
    for flag, released in COMMANDS[command]["flags"].items():
        assert flag in found
        assert as_promised(flag, released).items() <= found[flag].items(), flag
