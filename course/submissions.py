"""Find and read the files that students handed in. Nothing here writes to them."""

import json
import os
import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from .repair import Repaired, Unusable, repair


@dataclass(frozen=True)
class Submission:
    """The notebook to grade, or None if there is none, and what the instructor should know."""

    file: str
    notebook: NotebookNode | None
    notes: list[str]


def readable(name: str) -> str:
    """Return a file name as text, the same whichever system or archive it came through."""
    raw = os.fsencode(name)
    try:
        return unicodedata.normalize("NFC", raw.decode("utf-8"))
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def is_litter(path: Path) -> bool:
    """Say whether a relative path was left by an editor or an operating system."""
    litter = ("__MACOSX", "__pycache__", "Thumbs.db", "desktop.ini")
    return any(part.startswith(".") or part in litter for part in path.parts)


def find(folder: Path, assignment: str) -> dict[str, list[Path]]:
    """Return each student's files. A student is a subfolder, or a file named after them."""
    students: dict[str, list[Path]] = defaultdict(list)
    for entry in sorted(folder.iterdir()):
        if is_litter(Path(entry.name)):
            continue
        name = readable(entry.name)
        if entry.is_dir():
            files = [path for path in sorted(entry.rglob("*")) if not path.is_dir()]
            student = name.strip(" .") or "unnamed"
            students[student] += [path for path in files if not is_litter(path.relative_to(entry))]
        else:
            stem = re.sub(r"(\.ipynb.*|\.\w+)$", "", name, flags=re.IGNORECASE)
            # "Ana_ps1" and "ps1 - Ana" are Ana. "ps1 (1)" is nobody, and stays as it is.
            label = rf"[ _.-]*(?<![^\W_]){re.escape(assignment)}(?![^\W_])[ _.-]*"
            student = re.sub(label, " ", stem, flags=re.IGNORECASE).strip(" .")
            students[stem if re.fullmatch(r"(\(\d+\))?", student) else student].append(entry)
    return dict(students)


def read(path: Path) -> tuple[list[Any], list[str]]:
    """Return the cells of a notebook file as they stand, and notes on its encoding."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise Unusable(f"cannot be opened ({error.strerror})") from None
    if not raw.strip():
        raise Unusable("is empty")
    notes = []
    try:
        text = raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
        notes.append("The file is not in UTF-8. It was read as Windows-1252, so check any accents.")
    if not text.lstrip().startswith("{"):
        raise Unusable("is not a notebook (perhaps a web page, a PDF or a script, renamed)")
    try:
        cells = json.loads(text, strict=False).get("cells")
    except json.JSONDecodeError as error:
        raise Unusable(f"is truncated or damaged (invalid JSON at line {error.lineno})") from None
    if not isinstance(cells, list):
        raise Unusable("has no list of cells, so it is not a notebook in format 4")
    return cells, notes


def choose(files: list[Path], folder: Path, template: NotebookNode) -> Submission:
    """Pick the file that a student meant: the one with the most answers, then the newest."""
    names = {path: readable(path.relative_to(folder).as_posix()) for path in files}
    notebooks = [path for path in files if re.search(r"\.ipynb|\.json$", path.name.lower())]
    if not notebooks:
        found = f", only {', '.join(names.values())}" if files else ""
        advice = " Unpack the archive." if re.search(r"\.(zip|gz|7z|rar)\b", found) else ""
        return Submission("", None, [f"No notebook was handed in{found}.{advice}"])

    usable: dict[Path, Repaired] = {}
    problems = []
    for path in notebooks:
        try:
            cells, notes = read(path)
            usable[path] = repair(cells, template)
            usable[path].notes.extend(notes)
        except Unusable as error:
            problems.append(f"{names[path]} {error}.")
    if not usable:
        return Submission("", None, problems)

    best = max(usable, key=lambda path: (usable[path].answered, path.stat().st_mtime))
    chosen = usable[best]
    rivals = [p for p, other in usable.items() if other.answered and other.work != chosen.work]
    if rivals:
        passed_over = ", ".join(names[path] for path in rivals)
        problems.append(f"Several versions: graded {names[best]}, not {passed_over}.")
    if best.parent == folder and re.fullmatch(r"ps\d+( ?\(\d+\))?", best.stem):
        problems.append("The file's name does not say whose it is.")
    return Submission(names[best], chosen.notebook, problems + chosen.notes)
