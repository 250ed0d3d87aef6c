"""Grade a folder of submissions into an nbgrader gradebook, a CSV file and feedback pages."""

import hashlib
import json
import os
import sysconfig
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode
from nbgrader.api import Gradebook, MissingEntry
from nbgrader.preprocessors import LimitOutput, SaveAutoGrades, SaveCells
from nbgrader.utils import compute_checksum, is_grade, is_solution
from sqlalchemy import URL
from sqlalchemy.exc import SAWarning

from . import CourseError, assignments, feedback, sheets, submissions
from .assignments import apply, name_of
from .execution import Limits, execute


@dataclass
class Record:
    """What the gradebook has no place for. It is kept beside the executed notebook."""

    file: str = ""
    graded: bool = False
    notes: list[str] = field(default_factory=list)
    run_notes: list[str] = field(default_factory=list)
    run_digest: str = ""
    answers_digest: str = ""
    resubmitted: bool = False


def digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def explain(notebook: NotebookNode, stopped: dict[int, str]) -> list[str]:
    """Say which cells were stopped, and which failed for another reason than a wrong result."""
    expected = {"AssertionError"}
    answers = [cell for cell in notebook.cells if is_solution(cell) and cell.cell_type == "code"]
    if any(cell.metadata.nbgrader.checksum == compute_checksum(cell) for cell in answers):
        expected.add("NotImplementedError")  # An untouched answer is reported already.
    causes: dict[str, list[str]] = {}
    for k, cell in enumerate(notebook.cells):
        name = name_of(cell) if "nbgrader" in cell.metadata else f"added cell {k + 1}"
        errors = [out for out in cell.get("outputs", []) if out.output_type == "error"]
        if k in stopped:
            causes.setdefault(stopped[k], []).append(name)
        elif errors and errors[0].ename not in expected:
            message = " ".join(f"{errors[0].ename}: {errors[0].evalue}".split())[:120].rstrip(":.")
            causes.setdefault(f"raised {message}", []).append(name)
    return [f"{', '.join(names)}: {cause}." for cause, names in causes.items()]


class Grader:
    """One assignment and the folder in which its results accumulate."""

    def __init__(self, source: Path, out: Path, limits: Limits) -> None:
        self.name, self.out, self.limits = source.stem, out, limits
        self.template = assignments.template(source)
        self.url = URL.create("sqlite", database=str(out / "gradebook.db")).render_as_string()
        # Each graded cell belongs to the answer at or above it, which is a column of the grades.
        self.points: dict[str, float] = {}
        self.task: dict[str, str] = {}
        for cell in self.template.cells:
            if is_solution(cell):
                answer = name_of(cell)
            if is_grade(cell):
                self.points[name_of(cell)] = cell.metadata.nbgrader.points
                self.task[name_of(cell)] = answer
        self.written = [cell for cell, answer in self.task.items() if cell == answer]

    def path(self, step: str, student: str, suffix: str) -> Path:
        return self.out / step / student / self.name / f"{self.name}{suffix}"

    def resources(self, student: str = "") -> dict[str, Any]:
        names = {"assignment": self.name, "notebook": self.name, "student": student}
        return {"nbgrader": {**names, "db_url": self.url}}

    def records(self) -> dict[str, Record]:
        """Return the records of everyone graded here so far."""
        paths = sorted(self.out.glob(f"autograded/*/{self.name}/{self.name}.json"))
        return {
            submissions.readable(path.parts[-3]): Record(**json.loads(path.read_bytes()))
            for path in paths
        }

    def register(self) -> None:
        """Enter the assignment, with its hidden tests, in the gradebook."""
        self.out.mkdir(parents=True, exist_ok=True)
        # A new gradebook runs the alembic command, and the environment may not be activated.
        scripts = sysconfig.get_path("scripts")
        if scripts not in os.get_exec_path():
            os.environ["PATH"] = os.pathsep.join([scripts, *os.get_exec_path()])
        with Gradebook(self.url) as book:
            book.update_or_create_assignment(self.name)
        try:
            apply(self.template, self.resources(), SaveCells())
        except RuntimeError:
            raise CourseError(
                f"cells were added to or removed from {self.name} since it was first graded. Use a "
                f"new output folder, and copy {self.name}-marks.csv into it"
            ) from None

    def autograde(self, student: str, work: submissions.Submission, last: Record) -> Record:
        """Run a submission, unless it has already run cleanly as it is, and store its marks."""
        record = Record(work.file, False, work.notes, [], "", last.answers_digest, last.resubmitted)
        if (notebook := work.notebook) is None:
            return record
        own = [c.source for c in notebook.cells if is_solution(c) or "nbgrader" not in c.metadata]
        record.answers_digest = digest(own)
        record.resubmitted |= last.answers_digest not in ("", record.answers_digest)
        record.run_digest = digest([c.source for c in notebook.cells], self.points, self.limits)
        path = self.path("autograded", student, ".ipynb")
        if record.run_digest == last.run_digest and not last.run_notes and path.exists():
            notebook = nbformat.read(path, as_version=4)
        else:
            record.run_notes = explain(notebook, execute(notebook, self.limits))
            assignments.write(apply(notebook, {}, LimitOutput()), path)
        # nbgrader adds a submission in an order that SQLAlchemy warns about, to no ill effect.
        with (
            warnings.catch_warnings(action="ignore", category=SAWarning),
            Gradebook(self.url) as book,
        ):
            book.update_or_create_student(student)
            book.update_or_create_submission(self.name, student)
        apply(notebook, self.resources(student), SaveAutoGrades())
        record.graded = True
        return record

    def enter(self, entries: list[sheets.Entry], say: Callable[[str], object]) -> None:
        """Copy the marks sheet into the gradebook. An empty field changes nothing."""
        with Gradebook(self.url) as book:
            for entry in entries:
                where = (self.name, self.name, entry.student)
                try:
                    grade = book.find_grade(entry.cell, *where)
                except MissingEntry:
                    continue  # It stays in the sheet until the student's notebook can be read.
                if entry.mark is not None:
                    mark = None if entry.mark == "auto" else entry.mark
                    if grade.manual_score not in (None, mark):
                        change = f"{entry.mark} replaces {grade.manual_score}"
                        say(f"{entry.student}, {entry.cell}: {change}")
                    grade.manual_score = mark
                grade.needs_manual_grade = grade.manual_score is None and grade.auto_score is None
            comments: dict[tuple[str, str], list[str]] = {}
            for entry in entries:
                if entry.comment:
                    key = (entry.student, self.task[entry.cell])
                    comments.setdefault(key, []).append(entry.comment)
            for (student, answer), texts in comments.items():
                with suppress(MissingEntry):
                    comment = book.find_comment(answer, self.name, self.name, student)
                    comment.manual_comment = "\n\n".join(texts)
            book.db.commit()

    def report(self, student: str, record: Record) -> dict[str, Any]:
        """Write a student's feedback, and return their row of the grades."""
        notes = record.notes + record.run_notes
        marks: dict[str, float | None] = dict.fromkeys(self.task.values())
        total = None
        page = feedback.refusal(notes)
        if record.graded:
            with Gradebook(self.url) as book:
                grades = book.find_submission_notebook(self.name, self.name, student).grades
                waiting = {
                    g.name for g in grades if g.auto_score is None and g.manual_score is None
                }
                for answer in marks.keys() - waiting:
                    marks[answer] = float(
                        sum(g.score for g in grades if self.task[g.name] == answer)
                    )
                if record.resubmitted and any(g.manual_score is not None for g in grades):
                    notes.append(
                        "This replaces an earlier submission. Marks entered by hand were kept."
                    )
                if not notes and not any(g.score for g in grades if g.name not in self.written):
                    notes.append("Every test failed on a wrong or unfinished answer.")
            total = None if waiting else sum(mark or 0.0 for mark in marks.values())
            pending = ["The written answer has not been marked yet."] if waiting else []
            try:
                notebook = nbformat.read(self.path("autograded", student, ".ipynb"), as_version=4)
                page = feedback.page(notebook, notes + pending, self.resources(student))
            except Exception as error:
                notes.append(f"The feedback page could not be drawn ({error!r:.200}).")
                page = feedback.bullets(notes)
        feedback.write(page, self.path("feedback", student, ".html"))
        return {
            "student": student,
            "status": "not graded" if not record.graded else "check" if notes else "ok",
            "total": total,
            "out_of": float(sum(self.points.values())),
            **{answer.removeprefix(f"{self.name}-"): mark for answer, mark in marks.items()},
            "file": record.file,
            "notes": " ".join(notes),
        }


def grade(
    source: Path, folder: Path, out: Path, limits: Limits, say: Callable[[str], object] = print
) -> list[dict[str, Any]]:
    """Grade every submission in `folder`. Return a row for everyone graded in `out` so far."""
    folder, out = folder.resolve(), out.resolve()
    if not folder.is_dir():
        raise CourseError(f"{folder} is not a folder; unpack an archive of submissions first")
    if out.is_relative_to(folder) or folder.is_relative_to(out):
        raise CourseError(f"the submissions {folder} and the output {out} must be separate folders")
    grader = Grader(source, out, limits)
    students = submissions.find(folder, grader.name)
    if not students:
        raise CourseError(f"{folder} holds no submissions")
    records = grader.records()
    marks_path, everyone = out / f"{grader.name}-marks.csv", {*students, *records}
    sheets.MarksSheet(marks_path).entries(everyone, grader.points)  # Refuse a bad sheet early.
    grader.register()

    for number, (student, files) in enumerate(students.items(), 1):
        say(f"Grading {student} ({number} of {len(students)})")
        last = records.get(student, Record())
        try:
            work = submissions.choose(files, folder, grader.template)
            records[student] = grader.autograde(student, work, last)
        except Exception as error:  # Whatever one file does, the others must be graded.
            failure = submissions.Submission("", None, [f"Grading failed: {error!r:.300}."])
            records[student] = grader.autograde(student, failure, last)
        feedback.write(
            json.dumps(asdict(records[student]), indent=1),
            grader.path("autograded", student, ".json"),
        )

    sheet = sheets.MarksSheet(marks_path)  # Read again, since marking may have gone on meanwhile.
    entries = sheet.entries(everyone, grader.points)
    listed = {(entry.student, entry.cell) for entry in entries}
    pairs = [(student, cell) for student in sorted(records) for cell in grader.written]
    sheet.extend([pair for pair in pairs if pair not in listed])
    grader.enter(entries, say)

    rows = [grader.report(student, records[student]) for student in sorted(records)]
    table = [list(rows[0]), *(list(row.values()) for row in rows)]
    if kept := sheets.write_grades(out / f"{grader.name}-grades.csv", table):
        say(f"Your edits to the grades are saved in {kept}. Only marks in {marks_path.name} count.")
    return rows
