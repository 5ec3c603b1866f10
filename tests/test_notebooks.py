import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted(
    (Path(__file__).parents[1] / "notebooks").glob("*.ipynb"), key=lambda path: int(path.name.split("-")[0])
)
LOCAL_PATH = re.compile(r"/(?:home|root|tmp|work|Users)/|site-packages")

every_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def test_the_titles_are_numbered_in_reading_order():
    assert NOTEBOOKS
    for number, path in enumerate(NOTEBOOKS, start=1):
        assert path.name.startswith(f"{number}-")
        assert nbformat.read(path, 4).cells[0].source.startswith(f"# {number}. ")


@every_notebook
def test_a_notebook_is_stored_with_its_outputs(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    outputs = [output for cell in cells for output in cell.outputs]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any(output.output_type == "error" or output.get("name") == "stderr" for output in outputs)
    assert path.stat().st_size < 500_000

    texts = [output.get("text") or output.data["text/plain"] for output in outputs]
    assert not LOCAL_PATH.search("\n".join(texts + [cell.source for cell in cells]))


@every_notebook
def test_its_assertions_hold_in_an_empty_folder(path, tmp_path):
    notebook = nbformat.read(path, 4)
    assert any("assert " in cell.source for cell in notebook.cells if cell.cell_type == "code")
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
