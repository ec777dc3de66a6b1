"""Refresh the outputs of the tutorials, and keep no record of when they ran."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

if __name__ == "__main__":
    for path in list(map(Path, sys.argv[1:])) or sorted(Path("tutorials").glob("*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, timeout=600, record_timing=False).execute()
        for cell in notebook.cells:
            if cell.cell_type == "code":
                # A progress bar redraws its line.
                cell.outputs = [out for out in cell.outputs if "\r" not in out.get("text", "")]
        nbformat.write(notebook, path)
