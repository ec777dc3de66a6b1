"""The tutorials, and the examples in the README and the manual, run as printed."""

import ast
import re
import shlex
import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


PAGES = [
    p
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if blocks(p, "(?:python|sh)")
]


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.untraced
def test_examples(page, command, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), names := {"__name__": "__main__"})
    for name in {"data", "refit"} & set(names):
        assert len(names[name].analysis_results("state", dataframe=True)) == 1
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("qiskit-projfgd "):
            assert command(*shlex.split(line)[1:])[0] == 0, line


# Aer needs a minute or so for its wide circuits.
SLOW_TUTORIALS = {"9-entanglement-map"}
TUTORIALS = [
    pytest.param(path, id=path.stem, marks=pytest.mark.slow if path.stem in SLOW_TUTORIALS else ())
    for path in sorted(ROOT.glob("tutorials/*.ipynb"))
]


@pytest.mark.parametrize("path", TUTORIALS)
@pytest.mark.untraced
def test_tutorial(path, tmp_path):
    def outputs():
        return [output for cell in notebook.cells for output in cell.get("outputs", ())]

    notebook = nbformat.read(path, as_version=4)
    assert outputs()
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert not any("TomographyWarning" in output.get("text", "") for output in outputs())
    assert any("image/png" in output.get("data", {}) for output in outputs())


def test_each_listed_warning_is_one_message_of_the_package():
    trees = (ast.parse(path.read_text("utf-8")) for path in ROOT.glob("qiskit_projfgd/**/*.py"))
    texts = [
        node.value
        for tree in trees
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    page = (ROOT / "docs/reference/warnings.md").read_text("utf-8")
    cells = re.findall(r"^\| (`.*?`) \|", page, re.M)
    phrases = [phrase for cell in cells for phrase in re.findall("`(.*?)`", cell)]
    assert len(phrases) == len(set(phrases)) > 40
    assert [phrase for phrase in phrases if not any(phrase in text for text in texts)] == []
