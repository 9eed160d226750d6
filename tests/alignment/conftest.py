import pytest


@pytest.fixture
def without_kernels(monkeypatch):
    """The definition in JAX runs, as on a machine without Numba. `jit` remembers the path of a function it has seen."""
    monkeypatch.setenv("JAXALIGN_CPU_KERNELS", "0")


@pytest.fixture(params=["kernels", "definition"])
def either_path(request):
    if request.param == "definition":
        request.getfixturevalue("without_kernels")
