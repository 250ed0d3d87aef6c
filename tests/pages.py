"""The book's pages, and helpers that make and run small notebooks."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import yaml

ROOT = Path(__file__).resolve().parents[1]

_toc = yaml.safe_load((ROOT / "_toc.yml").read_text(encoding="utf-8"))
PAGES = [_toc["root"], *(page["file"] for part in _toc["parts"] for page in part["chapters"])]
CHAPTERS = [page for page in PAGES if re.search(r"/\d\d-", page)]

# Tools and kernels come from the environment that runs the tests, whether or not it is activated.
ENVIRONMENT = {
    **os.environ,
    "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")]),
    "NO_COLOR": "1",
}


def run(*command, cwd=None):
    """Run a tool of this environment; the result's ``stdout`` holds all that it printed."""
    return subprocess.run(
        [Path(sys.executable).with_name(command[0]), *command[1:]],
        cwd=cwd,
        env=ENVIRONMENT,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
    )


def build(source, output):
    """Build a book as ``make book`` does, into ``output/_build/html``."""
    return run(
        "jupyter-book", "build", source, "--path-output", output, "--all", "-W", "--keep-going"
    )


def read_notebook(page):
    return nbformat.read(ROOT / f"{page}.ipynb", as_version=4)


def write_notebook(path, cells):
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)


def execute(path):
    """Store a notebook's outputs, as those of the chapters are stored."""
    result = run(
        "jupyter-nbconvert",
        "--execute",
        "--inplace",
        "--coalesce-streams",
        "--ExecutePreprocessor.record_timing=False",
        "--ExecutePreprocessor.store_widget_state=False",
        path,
    )
    assert result.returncode == 0, result.stdout


def explorers(notebook):
    """Return the stored output of each explorer, as a dict by MIME type."""
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
    bundles = (output.get("data", {}) for output in outputs)
    return [bundle for bundle in bundles if "tk-explorer" in bundle.get("text/html", "")]
