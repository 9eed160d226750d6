import pytest


@pytest.fixture(scope="module", autouse=True)
def no_report():
    """Drawing takes longer than these studies do. The report has tests of its own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxalign.study.run.write_report", lambda _: None)
        yield
