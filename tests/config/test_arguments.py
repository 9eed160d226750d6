"""Every method takes its own arguments, alike in Python, flags and TOML."""

import dataclasses
import functools
import subprocess
import sys

import numpy as np
import optax
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxalign import AlignmentMethod, InputError, Method, Pipeline
from jaxalign.cli.arguments import with_config
from jaxalign.cli.main import _parse
from jaxalign.config import brackets
from jaxalign.config.catalogue import ALIGNMENT, MODEL, SCHEDULE
from jaxalign.config.method import as_method
from jaxalign.config.sweeps import variants_of
from jaxalign.config.training import Training
from jaxalign.training.optimisers import Optimiser
from tests.own_methods import PowerNNX, ToAPower, gain, mdm
from tests.toys import Power, study_value

LITERALS = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text(max_size=6),
    lambda inner: st.tuples(inner, inner),
    max_leaves=4,
)


@given(st.dictionaries(st.sampled_from(["a", "f1", "step__c"]), LITERALS))
@settings(max_examples=60, derandomize=True, deadline=None)
def test_a_call_reads_back_as_it_is_written(arguments):
    call = brackets.written_call("net", arguments)
    assert brackets.items(f"{call},{call}", ",") == [call, call]
    if all("  " not in repr(value) for value in arguments.values()):
        assert brackets.read_call(call) == ("net", arguments)


class KeepsItsArguments(AlignmentMethod):
    def __init__(self, alpha=0.5, other=1):
        self.alpha = alpha
        self.other = other


@pytest.mark.parametrize(
    ("kind", "code", "name", "read"),
    [
        (ALIGNMENT, ToAPower(), "alpha", lambda made: made.alpha),
        (ALIGNMENT, ToAPower, "alpha", lambda made: made().alpha),
        (ALIGNMENT, KeepsItsArguments(other=2), "alpha", lambda made: made.alpha * made.other / 2),
        (ALIGNMENT, gain, "power", lambda made: -np.log2(made(np.array([[[-2.0, 2.0]]]))[0, 0])),
        (ALIGNMENT, functools.partial(gain, power=3), "power", lambda made: made.keywords["power"]),
        (MODEL, PowerNNX, "dropout", lambda made: made.keywords["dropout"]),
        (MODEL, mdm(), "mdm.n_jobs", lambda made: made[-1].n_jobs),
        (MODEL, "eegnet", "dropout", lambda made: made().dropout),
    ],
)
def test_an_argument_is_bound_to_a_copy(kind, code, name, read):
    method = as_method(kind, code)
    before = method.resolved_arguments()
    assert read(method.with_arguments({name: 0.25}).load()) == pytest.approx(0.25)
    assert method.resolved_arguments() == before


class InPerCent(AlignmentMethod):
    def __init__(self, alpha=0.5, share=10):
        self.alpha = alpha
        self.share = share / 100


def test_an_instance_that_would_change_in_more_than_its_argument_is_refused():
    edited = ToAPower()
    edited.weights = np.arange(3)
    for instance in (InPerCent(share=30), edited):
        with pytest.raises(InputError, match="cannot be given another alpha"):
            as_method(ALIGNMENT, instance).with_arguments({"alpha": 0.1}).load()


def test_in_a_pipeline_the_values_of_an_instance_count_as_arguments():
    def alphas(*pipelines, **settings):
        found = study_value(pipelines=pipelines, **settings).pipelines
        return {one.name: one.alignment.method.load().alpha for one in found}

    fixed = Pipeline("mdm", ToAPower(0.3))
    swept = {"align.alpha": 0.1}
    assert alphas(Pipeline("mdm", ToAPower()), fixed, **swept) == {"mdm ToAPower": 0.1, "mdm ToAPower(alpha=0.3)": 0.3}
    assert alphas(fixed, **swept) == {"mdm ToAPower": 0.1}
    assert list(alphas(Pipeline("mdm", ToAPower(0.3), search="align.alpha=0/1"))) == ["mdm ToAPower"]


def test_a_recipe_does_not_average_listed_pipelines():
    assert study_value(recipe="motor", pipelines=["align=none", "align=scale"]).combination is None


def test_python_flags_and_toml_say_the_same(tmp_path):
    own = "tests.own_methods:ToAPower(alpha=0.25)+adabn-calibrated"
    (tmp_path / "study.toml").write_text(f"""
        combine = "alignment"
        [[pipeline]]
        label = "our method"
        model = "eegnet(f1=4, dropout=0.5)"
        align = "{own}"
        batch-size = 8
        search.model.d = [1, 2]
        search.robust = [true, false]
        [[pipeline]]
        model = "csp-lda"
    """)
    first = f"label='our method' model=eegnet(f1=4, dropout=0.5) align={own} batch-size=8"
    flags = ["--pipeline", f"{first} search=model.d=1/2 search=robust=true/false", "--pipeline", "model=csp-lda"]
    search = {"model.d": np.array([1, 2]), "robust": [True, False]}
    ours = Pipeline(Method("eegnet", {"f1": 4, "dropout": 0.5}), own, batch_size=8, search=search, label="our method")
    wanted = study_value(pipelines=[ours, Pipeline("csp-lda")], combine="alignment")
    for words in (["--combine", "alignment", *flags], [str(tmp_path / "study.toml")]):
        given = with_config(_parse(["run", *words]))
        del given["execute"]
        found = study_value(**given)
        assert (found.pipelines, found.combination) == (wanted.pipelines, wanted.combination)


def test_the_switch_combine_does_not_take_the_data_for_its_value():
    arguments = _parse(["run", "--combine", "simulated"])
    assert (arguments["data"], arguments["combine"]) == (["simulated"], "true")


def test_a_flat_keyword_reaches_only_the_methods_that_take_it():
    models = ["eegnet", "eegnet(dropout=0.5)", "csp-lda", PowerNNX, Power()]
    study = study_value(model=models, align=["shrunk", "scale", ToAPower], dropout=0.1, shrinkage=0.3)
    dropouts = {one.model.name: one.model.arguments.get("dropout") for one in study.pipelines}
    assert list(dropouts.values()) == [0.1, 0.5, None, 0.1, None]
    assert {one.model.arguments.get("shrinkage") for one in study.pipelines} == {None}
    assert [dict(one.alignment.method.arguments) for one in study.pipelines[:3]] == [{"shrinkage": 0.3}, {}, {}]


def test_update_rules_and_fine_tunings_take_arguments():
    settings = {"stream": "window(size=8)+buffer(warm_up=3),window", "finetune": "probe(epochs=5, on=target)"}
    first, second = study_value(align="adaptive", stream_window=12, finetune_patience=2, **settings).pipelines
    assert first.name == "eegnet adaptive window(size=8)+buffer(warm_up=3)+probe(epochs=5, on=target)"
    assert (first.stream.kept_trials, first.stream.warm_up, second.stream.kept_trials) == (8, 3, 12)
    assert first.finetune.resolved_arguments() == {"on": "target", "epochs": 5, "patience": 2, "batch_size": None}


def test_a_function_of_optax_that_makes_a_schedule():
    schedule = as_method(SCHEDULE, "optax:linear_schedule(init_value=1.0, end_value=0.0, transition_steps=4)")
    assert Optimiser.of(Training(schedule=schedule)).schedule(1) == optax.linear_schedule(1.0, 0.0, 4)(1)


def test_a_sweep_gives_an_argument_to_the_pipelines_that_leave_it_open():
    pipelines = [
        Pipeline("mdm", ToAPower()),
        Pipeline("mdm", "shrunk"),
        Pipeline("mdm", Method(ToAPower, {"alpha": 1})),
    ]
    variants = variants_of({"pipelines": pipelines}, "align.alpha=0.1/default")
    found = [
        [one.given_arguments.get("align.alpha") for one in study_value(**variant.settings).pipelines]
        for variant in variants
    ]
    assert found == [[0.1, None, 1], [None, None, 1]]


def test_a_swept_argument_at_its_default_is_the_recipes():
    variants = variants_of({"recipe": "simpleconv", "finetune": "full"}, {"finetune.on": ["default", "both"]})
    assert [study_value(**one.settings).pipelines[0].finetune.on for one in variants] == ["target", "both"]


def test_no_label_hides_the_arguments_of_a_built_in_part_of_training():
    assert Training(optimiser=Method("adamw", {"b1": 0.5}, label="mine")).as_json()["optimiser"] == "adamw(b1=0.5)"


def test_calibrated_and_online_are_one_alignment_under_the_name_that_was_typed():
    (new,), (old,) = (study_value(align=f"euclidean-{word}").pipelines for word in ("calibrated", "online"))
    assert new == old
    assert (new.name, old.name) == ("eegnet euclidean-calibrated", "eegnet euclidean-online")
    assert new.alignment.stored_name == "euclidean-online"


def test_the_users_label_wins():
    (pipeline,) = study_value(model={"eegnet": mdm()}, align={"euclidean": gain}).pipelines
    assert (pipeline.name, pipeline.model.is_own, pipeline.alignment.method.is_own) == ("eegnet euclidean", True, True)


def test_a_pipeline_is_a_value():
    pipeline = Pipeline("eegnet(f1=4, d=1)", "shrunk", epochs=5, search={"align.shrinkage": [0.1, 0.2]})
    same = Pipeline("EEGNet(f1 = 4,d=1)", "shrunk", epochs="5", search="shrinkage=0.1/0.2")
    assert {pipeline} == {same}
    with pytest.raises((AttributeError, dataclasses.FrozenInstanceError)):
        pipeline.label = "other"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "eegnet(filters=3)"}, "unknown argument of the model eegnet.*Choose from: dropout, .*f1"),
        ({"model": "eegnet(classes=3)"}, "the data or a setting gives it"),
        ({"model": "mdm(c=1)"}, "takes none"),
        ({"model": "eegnet(16)"}, "expected its name and value"),
        ({"model": "eegnet(f1=4"}, "left open"),
        ({"model": "eegnet(f1=4, f1=5)"}, "f1 twice"),
        ({"model": "eegnet(f1=len('a'))"}, "expected a number"),
        ({"align": "shrunk(shrinkage=5)"}, "shrinkage"),
        ({"align": "tests.own_methods:ToAPower(alfa=1)"}, "Did you mean 'alpha'"),
        ({"align": "adabn(alpha=1)"}, "takes no arguments"),
        ({"align": "adaptive", "stream": "running(size=3)"}, "takes none"),
        ({"protocol": "k-fold(parts=3)"}, "Choose from: folds"),
        ({"optimiser": "adamw(weight_decay=1)"}, "a setting gives it"),
        ({"search": {"align.alpha": [1, 2]}, "align": "shrunk,monge"}, "shrunk has shrinkage; monge has taps"),
        ({"search": {"seeds": [1, 2]}}, "unknown setting to search"),
        ({"search": {"protocol.folds": [2, 3]}}, "sweep it instead"),
        ({"search": {"epochs": 3}}, "expected a list"),
        ({"search": {"epochs": range(1, 200), "patience": range(1, 200)}}, "limit is 10,000"),
        ({"search": {"model.f1": [4, 8]}, "model": "eegnet(f1=2)"}, "both set and searched"),
        ({"search": {"align_by": ["session", "subject"]}, "protocol": "cross-session"}, "align by session"),
        ({"pipelines": [{"epochs": 3, "search": {"epochs": [1, 2]}}]}, "both searched and set"),
        ({"pipelines": [{"shrinkage": 0.5}], "align": "shrunk(shrinkage=0.1)"}, "has that argument already"),
        ({"pipelines": [{"label_smoothing": 0.2, "search": "loss=cross-entropy"}]}, "both searched and set"),
        ({"pipelines": ["align=shrunk", "align=shrunk shrinkage=0.5"], "combine": "alignment"}, "name them apart"),
        ({"pipelines": ["align=shrunk search=shrinkage=0/1"], "align.shrinkage": 0.5}, "both searched and swept"),
        ({"search": "align.alpha=0.1,0.3"}, "join its values by /"),
        ({"model": Pipeline("mdm")}, "pass it in pipelines"),
        ({"pipelines": [{"model": "eegnet,mdm"}]}, "a pipeline has one model"),
        ({"pipelines": [{"calibration": 4}]}, "set for the whole study"),
        ({"pipelines": [mdm()]}, "goes inside one"),
        ({"pipelines": ["label=a align=none", "label=a align=scale"]}, "two pipelines would be named 'a'"),
        ({"pipelines": ["align=none stream=running"]}, "applies to adaptive"),
    ],
)
def test_what_cannot_be_meant_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        study_value(**settings)


def test_the_command_line_checks_its_settings_without_jax():
    settings = {"model": "eegnet(f1=4)", "dropout": 0.1, "protocol": "k-fold(folds=3)"}
    code = f"import sys, jaxalign.cli.main, jaxalign.config.sweeps as s; s.variants_of({settings}, 'model.d=1/2')"
    subprocess.run([sys.executable, "-c", f"{code}; assert 'jax' not in sys.modules"], check=True)
