import threading

import nbformat
import pytest
from helpers import ROOT, wait_for
from nbclient import NotebookClient


@pytest.mark.slow
def test_the_notebook_runs_and_an_interrupted_cell_continues(tmp_path):
    notebook = nbformat.read(ROOT / "examples/tutorial.ipynb", 4)
    place = next(i for i, cell in enumerate(notebook.cells) if "zipper_mpi.run(" in cell.source)
    notebook.cells.insert(place, nbformat.v4.new_code_cell(notebook.cells[place].source))
    client = NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}})

    def interrupt():
        wait_for((tmp_path / "tutorial.h5").exists)
        client.km.provisioner.process.send_signal(2)

    threading.Thread(target=interrupt).start()
    client.execute()
    first, second = (str(cell.outputs) for cell in notebook.cells[place : place + 2])
    assert "stopped by SIGINT" in first and "Continuing" in second and "Sampling: 100%" in second
    assert "passes every check" in second and "<table>" in second and "<img" in second
