"""Write a student's feedback page with nbgrader's template."""

import copy
import html
from functools import cache
from pathlib import Path
from typing import Any

from nbconvert import HTMLExporter
from nbformat import NotebookNode, v4
from nbgrader.converters import GenerateFeedback
from nbgrader.coursedir import CourseDirectory


@cache
def exporter() -> HTMLExporter:
    converter = GenerateFeedback(CourseDirectory())
    result = HTMLExporter(config=converter.config)
    for step in converter.preprocessors:
        result.register_preprocessor(step, enabled=True)
    return result


def bullets(notes: list[str]) -> str:
    return "<ul>" + "".join(f"<li>{html.escape(note)}</li>" for note in notes) + "</ul>"


def page(notebook: NotebookNode, notes: list[str], resources: dict[str, Any]) -> str:
    """Return the executed notebook with its marks and comments, under the grader's notes."""
    notebook = copy.deepcopy(notebook)
    if notes:
        notebook.cells.insert(0, v4.new_markdown_cell(f"**Notes on grading**\n\n{bullets(notes)}"))
    return exporter().from_notebook_node(notebook, resources)[0]


def refusal(notes: list[str]) -> str:
    """Return the page for a submission that could not be graded."""
    return f'<!DOCTYPE html><meta charset="utf-8"><h1>Not graded</h1>{bullets(notes)}\n'


def write(text: str, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode("utf-8", "replace"))
