"""In Jupyter, a study shows its progress, its tables and its figures."""

import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook

CELLS = [
    "import jaxalign; from jaxalign import plot, report; trials = jaxalign.load('simulated', subjects='1-3'); trials",
    "jaxalign.inspect(trials)",
    "scores = jaxalign.run_study(trials, model='eegnet,csp-lda', epochs=50, analyse='filters', out='study')",
    "report.summarise(scores)",
    "plot.scores(scores, chance=0.5)",
    "plot.scalp_maps(report.read_filters('study'))",
    "plot.sweep(jaxalign.run_study(trials, model='csp-lda', training_subjects=[1, 2]), 'training_subjects')",
]


@pytest.mark.slow
def test_a_notebook_shows_progress_and_figures(tmp_path):
    notebook = new_notebook(cells=[new_code_cell(cell) for cell in CELLS])
    NotebookClient(notebook, kernel_name="python3", resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("\r" in output.get("text", "") for output in outputs)
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 3
    assert any("<table" in output.get("data", {}).get("text/html", "") for output in outputs)
