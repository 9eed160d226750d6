import pytest


@pytest.fixture(scope="module")
def blank_figures():
    """Matplotlib draws nothing, since a report's figures take longer than these studies do."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("matplotlib.figure.Figure.savefig", lambda *arguments, **keywords: None)
        yield
