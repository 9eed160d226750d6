"""Every public name has a docstring with its arguments, its result and an example, and the examples run."""

import doctest
import importlib
import inspect
import re

import pytest

import jaxalign

MODULES = [jaxalign, *(importlib.import_module(f"jaxalign.{part}") for part in jaxalign._PARTS)]
PUBLIC = {f"{module.__name__}.{name}": getattr(module, name) for module in MODULES for name in module.__all__}
FUNCTIONS = [name for name, value in PUBLIC.items() if not inspect.isclass(value)]


def own_docstring(value):
    """Unlike `inspect.getdoc`, this never gives that of a base class."""
    return inspect.cleandoc(value.__doc__ or "")


def section(value, title):
    """The indented text under a Google-style heading, which is empty if there is no such heading."""
    found = re.search(rf"(?m)^{title}:\n((?: .*\n|\n)*)", own_docstring(value) + "\n")
    return found[1] if found else ""


def parameters_in_source(function):
    """`takes_settings` adds every setting to the signature, so the names come from the code object."""
    arguments = inspect.getargs(inspect.unwrap(function).__code__)
    return {name for name in (*arguments.args, arguments.varargs, arguments.varkw) if name}


def docstrings_with_members(name):
    value = PUBLIC[name]
    yield name, own_docstring(value)
    for member in vars(value) if inspect.isclass(value) else ():
        found = getattr(value, member, None)
        if not member.startswith("_") and (inspect.isroutine(found) or isinstance(found, property)):
            yield f"{name}.{member}", own_docstring(found)


@pytest.mark.parametrize("name", PUBLIC)
def test_it_has_an_example(name):
    assert doctest.DocTestParser().get_examples(section(PUBLIC[name], "Examples?"))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_its_arguments_and_its_result(name):
    function = PUBLIC[name]
    assert set(re.findall(r"(?m)^    \*{0,2}(\w+):", section(function, "Args"))) == parameters_in_source(function)
    assert section(function, "Returns").strip() or inspect.signature(function).return_annotation in (None, "None")


@pytest.mark.parametrize("name", PUBLIC)
@pytest.mark.slow
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, failures = doctest.DocTestRunner(verbose=False), []
    for title, text in docstrings_with_members(name):
        if re.search(r">>> (from|import) .*\b(torch|braindecode)\b", text):
            pytest.importorskip("braindecode", reason="this example needs the torch extra")
        # As in a new interpreter, an example has no names but those that it imports.
        examples = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, title, None, None)
        runner.run(examples, out=failures.append)
    assert not failures, "".join(failures)
    assert runner.tries
