"""The arguments of the built-in methods: their checks, their effects, and their table in the manual."""

import ast
import dataclasses
import json
import pkgutil
import re
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power

import jaxalign
from jaxalign import InputError
from jaxalign.config.catalogue import ALIGNMENTS, MODELS
from jaxalign.models.classical import Task
from jaxalign.storage.decoder_file import network_as_json, network_from_json
from tests.reference import error, signals

PLACES = MODELS | ALIGNMENTS
NOT_ARGUMENTS = ("classes", "sfreq", "parent", "name", "fast")
TASK = Task("the model", ("left", "right"), 128.0, (6.0, 40.0))


def made(name, **arguments):
    method = pkgutil.resolve_name(PLACES[name])
    if callable(method):
        return method(**arguments)
    return dataclasses.replace(method, **arguments) if arguments else method


def defaults_of(method_name):
    method = made(method_name)
    fields = dataclasses.fields(method) if dataclasses.is_dataclass(method) else ()
    names = [field.name for field in fields if field.metadata.get("argument", True)]
    return {name: getattr(method, name) for name in names if name not in NOT_ARGUMENTS}


def shapes_of(network, times=200):
    return jax.eval_shape(network.init, jax.random.key(0), np.zeros((1, 3, times), "f"))["params"]


def test_the_manual_lists_each_method_with_its_arguments_and_defaults():
    manual = (Path(__file__).parents[2] / "docs/options.md").read_text()
    section = manual.partition("## Arguments")[2].partition("\n## ")[0]
    listed = {}
    for cell in re.findall(r"(?m)^\| (`.*?) \|", section):
        for name, brackets in re.findall(r"`([a-z-]+)(\(.*?\))`", cell):
            call = ast.parse("method" + brackets, mode="eval").body
            listed[name] = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
    assert listed == {name: defaults_of(name) for name in PLACES}


@pytest.mark.parametrize("name", [name for name in PLACES if defaults_of(name)])
def test_every_argument_refuses_nonsense_by_its_name(name):
    for argument in defaults_of(name):
        for value in ("many", -1, float("nan"), float("inf"), [], [[-1]], {"left": "x"}, 1j, np.ones((2, 2, 2))):
            with pytest.raises(InputError, match=f"got {argument}=.*, expected"):
                made(name, **{argument: value})


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("eegnet", {"f1": 0}, "f1=0, expected a whole number from 1 to 4,096"),
        ("eegnet", {"f1": 8.0}, "f1=8.0, expected a whole number"),
        ("eegnet", {"f1": True}, "f1=True, expected a whole number"),
        ("eegnet", {"f1": None}, "f1=None"),
        ("eegnet", {"f1": 10**9}, "to 4,096"),
        ("eegnet", {"f1": 1000, "d": 1000}, "4,096 in all"),
        ("eegnet", {"dropout": 1}, "not including, 1"),
        ("eegnet", {"max_norm": 0}, "above 0"),
        ("eegnet", {"whole_max_norm": "no"}, "True or False"),
        ("deep", {"taps": (5, 5)}, "one for each block"),
        ("inception", {"pools": (4, 2)}, "a list of 4 items"),
        ("inception", {"widths": (2, 2, 2)}, "3 branches"),
        ("conformer", {"heads": 7}, "a multiple of heads"),
        ("tsmnet", {"filters": 10}, "lower size, or raise filters"),
        ("tangent-lr", {"c": 0}, "c=0"),
        ("csp-lda", {"shrinkage": 5}, "from 0 to 1, or 'auto'"),
        ("fbcsp-lda", {"bands": [(12, 8)]}, "rising edges"),
        ("fbcsp-lda", {"bands": [(8, 12)], "band_width": 2}, "leave one out"),
        ("fbcca", {"frequencies": (13, 17)}, "as in left=13"),
        ("shrunk", {"shrinkage": 5}, "from 0 to 1"),
        ("partial", {"share": 1.5}, "from 0 to 1"),
        ("monge", {"taps": 32}, "odd"),
    ],
)
def test_a_wrong_argument_is_refused_when_the_method_is_made(name, arguments, message):
    with pytest.raises(InputError, match=message):
        made(name, **arguments)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("eegnet", {"pool": 100}, "at least 699 samples.*pool=100"),
        ("shallow", {"taps": 150}, "at least 224 samples.*taps=150"),
        ("atcnet", {"pool": 50, "second_pool": 3, "windows": 2}, "at least 300 samples.*pool=50"),
        ("inception", {"scales": (0.5, 0.25, 0.01)}, "at least 400 Hz.*scales"),
        ("tsmnet", {"taps": 201}, "at least 201 samples.*taps=201"),
    ],
)
def test_a_size_that_the_trials_are_too_short_for_is_named(name, arguments, message):
    with pytest.raises(InputError, match=message):
        shapes_of(made(name, **arguments))


def test_sizes_that_braindecode_lacks_reach_their_layers():
    conformer = shapes_of(made("conformer", blocks=1, expansion=2, hidden=(9, 5)))
    assert conformer["expand_0"].shape == (80, 40)
    assert conformer["hidden_1"].shape == (5, 9)
    assert shapes_of(made("eegnet", f1=16))["pointwise"].shape == (32, 32, 1)


def test_numpy_values_and_lists_are_kept_in_a_form_that_a_decoder_stores():
    network = made("deep", filters=np.array([4, 5]), taps=[3, np.int64(2)], dropout=np.float32(0.5))
    assert network == made("deep", filters=(4, 5), taps=(3, 2), dropout=0.5)
    assert network_from_json(json.loads(json.dumps(network_as_json(network, ""))), None) == network


def test_a_filter_bank_has_the_bands_that_are_asked_for():
    def bands(name, **arguments):
        return made(name, **arguments).for_task(TASK).network.bands

    assert bands("fbcsp-lda", band_width=17) == ((6, 23), (23, 40))
    assert bands("fbcsp-lda", bands=[[8, 12], [10, 30]]) == ((8, 12), (10, 30))
    assert bands("fb-riemann", frequencies={"left": 25}, harmonics=3, band_width=4) == ((23, 27), (48, 52))
    with pytest.raises(InputError, match="keep bands under 64 Hz"):
        bands("fbcsp-lda", bands=[(30, 70)])
    with pytest.raises(InputError, match="widen band"):
        bands("fbcsp-lda", bands=[(1, 4)])
    with pytest.raises(InputError, match="a narrower one"):
        bands("fb-riemann", frequencies={"left": 10}, band_width=20)


@pytest.mark.parametrize("given", [{"right": 17, "left": 13}, ("left=13", "right=17"), "left=13, right=17"])
def test_frequencies_come_in_three_forms_and_can_key_a_cache(given):
    method = made("fbcca", frequencies=given).for_task(TASK)
    assert {method: method.network.frequencies}[method] == (13, 17)


def test_each_argument_of_fbcca_gives_other_summaries_under_another_key():
    x = signals(shape=(2, 3, 64))
    networks = {
        made("fbcca", frequencies={"left": 9}, **arguments).for_task(TASK).network
        for arguments in ({}, {"harmonics": 2}, {"sub_bands": 2})
    }
    assert len({np.asarray(network.summarise(x)).tobytes() for network in networks}) == 3


@pytest.mark.parametrize("traced", [False, True])
def test_partial_goes_its_share_of_the_way(traced):
    x = signals(shape=(8, 3, 50)) * np.float32([[3], [1], [2]])
    target = np.diag(np.float32([0.5, 1, 1.5]))
    own = np.mean(x @ x.mT, 0, dtype=float) / 50
    power = own.trace() / 3
    wanted = np.sqrt(target / power) @ fractional_matrix_power(0.2 * own / power + 0.8 * target, -0.5)
    fit = made("partial", share=0.2).fit
    assert error((jax.jit(fit) if traced else fit)(x, target), wanted) < 1e-4


def test_monge_has_its_taps_and_refuses_more_than_a_trial_holds():
    x = signals(shape=(4, 2, 40))
    groups = [0, 0, 1, 1]
    assert jaxalign.fit_alignment(x, groups, made("monge", taps=9)).learnt.shape == (2, 5)
    with pytest.raises(InputError, match="taps=41 for trials of 40 samples"):
        jaxalign.fit_alignment(x, groups, made("monge", taps=41))


def test_the_abilities_of_the_alignments():
    assert {name for name in ALIGNMENTS if made(name).whitens} == {"euclidean", "riemannian", "shrunk"}
    assert {name for name in ALIGNMENTS if made(name).gives_unit_power} == {"euclidean", "riemannian"}
    assert not made("riemannian", shrinkage="auto").gives_unit_power
    assert made("shrunk", shrinkage=0).gives_unit_power
