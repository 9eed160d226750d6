"""What is declared in two places stays in step, and a new method is one entry in a table."""

import ast
import importlib.metadata
import inspect
import pydoc
import re
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import jaxalign
from jaxalign.config import catalogue, typed
from jaxalign.config.execution import Execution
from jaxalign.config.keywords import Keywords, keywords_of_a_study_alone
from jaxalign.config.pipeline_keywords import PipelineKeywords, TrainingKeywords
from jaxalign.config.selection import Selection, SelectionKeywords
from tests.own_methods import predictions_of
from tests.toys import cohort

ROOT = Path(__file__).parents[2]
OF_A_STUDY = [*Keywords.names(), *Execution.names()]


@pytest.mark.parametrize(
    ("function", "keywords", "names"),
    [
        (jaxalign.load, SelectionKeywords, Selection.names()),
        (jaxalign.Decoder.predict, SelectionKeywords, Selection.names()),
        (jaxalign.training.train, typed.TypedTrain, [*TrainingKeywords.names(), *Execution.names()]),
        (jaxalign.train_decoder, typed.TypedDecoder, set(OF_A_STUDY) - set(keywords_of_a_study_alone())),
        (jaxalign.run_study, typed.TypedStudy, OF_A_STUDY),
        (jaxalign.Pipeline.__init__, typed.TypedPipeline, set(PipelineKeywords.names()) - {"model", "align"}),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_help_and_type_checkers_see_every_setting(function, keywords, names):
    assert set(keywords.__annotations__) == set(names)
    assert keywords.__name__ in str(function.__annotations__)
    assert set(names) <= set(inspect.signature(function).parameters)
    assert set(names) <= set(re.findall(r"(?m)^ +(\w+): ", pydoc.render_doc(function)))


def test_every_imported_package_is_declared():
    def normal(name):
        return re.match(r"[\w.-]+", name)[0].lower().replace("_", "-")

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [
        one
        for name, listed in project["optional-dependencies"].items()
        if name not in ("test", "lint", "docs")
        for one in listed
    ]
    declared, imported = set(map(normal, [*project["dependencies"], *extras])), set()
    for path in (ROOT / "jaxalign").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                imported |= {name.partition(".")[0] for name in names}
    owners = importlib.metadata.packages_distributions()
    outside = imported - sys.stdlib_module_names - {"jaxalign"}
    assert not [name for name in outside if not declared & set(map(normal, owners.get(name, [name])))]


def test_a_new_alignment_model_and_protocol_are_an_entry_each(monkeypatch):
    monkeypatch.setitem(catalogue.ALIGNMENTS, "recolour", "tests.own_methods:Recolour")
    monkeypatch.setitem(catalogue.MODELS, "mdm", "tests.own_methods:mdm")
    monkeypatch.setitem(catalogue.PROTOCOLS, "each", "sklearn.model_selection:LeaveOneGroupOut")
    data = cohort(subjects=3, trials=12)
    built_in, scores = predictions_of(data, model="mdm", align="recolour", protocol="each")
    own, _ = predictions_of(data, model="tests.own_methods:mdm", align="tests.own_methods:Recolour")
    assert set(scores["protocol"]) == {"each"}
    np.testing.assert_allclose(built_in["mdm recolour"], own["mdm Recolour"], atol=1e-5)
