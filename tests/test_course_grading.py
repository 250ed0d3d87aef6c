"""Grading from end to end: the real problem sets, and bad submissions of a small one."""

import copy
import csv
import json
import os
import re
import shutil
import subprocess
import sys
import unicodedata

import nbformat
import pytest
from nbformat import v4
from nbgrader.api import Gradebook

from course import CourseError, assignments, grading, sheets, submissions
from course.__main__ import main
from course.execution import Limits

LIMITS = Limits(seconds=60, megabytes=400)
DOUBLE = "def double(x):\n    return 2 * x"
ROOT = "def root(x):\n    return math.sqrt(x)"
ANSWERS = {"task1": DOUBLE, "task2": ROOT, "written": "Because π is irrational."}


def cell(name, source, role, points=0):
    made = (v4.new_markdown_cell if role in ("text", "written") else v4.new_code_cell)(source)
    solution = role in ("answer", "written")
    made.id = f"ps9-{name}"
    made.metadata.nbgrader = {
        "grade_id": made.id,
        "grade": points > 0,
        "solution": solution,
        "locked": not solution,
        "schema_version": 3,
    } | ({"points": points} if points else {})
    return made


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """An assignment of two tasks, worth 3 and 4 marks, and a written question worth 5."""
    stub = "def {}(x):\n    ### BEGIN SOLUTION\n    return {}\n    ### END SOLUTION"
    hidden = "# Hidden\n### BEGIN HIDDEN TESTS\nassert double(21) == 42\n### END HIDDEN TESTS"
    cells = [
        cell("title", "# A small assignment", "text"),
        cell("setup", "import math", "given"),
        cell("task1", stub.format("double", "2 * x"), "answer"),
        cell("task1-visible", "assert double(2) == 4", "test", 1),
        cell("task1-hidden", hidden, "test", 2),
        cell("task2", stub.format("root", "math.sqrt(x)"), "answer"),
        cell("task2-visible", "assert root(9) == 3", "test", 4),
        cell("written-text", "Why?", "text"),
        cell("written", "Marking guide: any reason.", "written", 5),
    ]
    path = tmp_path_factory.mktemp("source") / "ps9.ipynb"
    assignments.write(v4.new_notebook(cells=cells), path)
    grading.Grader(path, path.with_name("out"), LIMITS).register()
    return path


def notebook(source, *, edit=None, **answers):
    """Return the text of a submission, with right answers unless others are given."""
    made = json.loads(json.dumps(assignments.student_version(source)))
    for one in made["cells"]:
        one["source"] = (ANSWERS | answers).get(one["id"][4:]) or one["source"]
    if edit:
        edit(made)
    return json.dumps(made, indent=1, ensure_ascii=False)


def hand_in(folder, files):
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())


def contents(folder):
    return {p: (p.read_bytes(), p.stat().st_mtime_ns) for p in folder.rglob("*") if p.is_file()}


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return {row["student"]: row for row in csv.DictReader(file)}


def grade(source, root, limits=LIMITS):
    if not (root / "out").exists():
        shutil.copytree(source.with_name("out"), root / "out")  # A new gradebook takes seconds.
    grading.grade(source, root / "in", root / "out", limits, say=lambda _: None)
    return table(root / "out" / "ps9-grades.csv")


def feedback(root, student, name="ps9"):
    return (root / "out" / "feedback" / student / name / f"{name}.html").read_text("utf-8")


def insert(index, text, *, like=None, kind=v4.new_code_cell):
    """Return an edit that adds a cell, new or copied with its metadata."""

    def edit(made):
        new = kind() if like is None else copy.deepcopy(made["cells"][like])
        made["cells"].insert(index, new | {"source": text or new["source"]})

    return edit


# The command line, on the real problem sets.


def command_line(name, root):
    ascii_locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run(
        [sys.executable, "-m", "course", "grade", name, root / "in", "--out", root / "out"],
        cwd=assignments.HERE.parent,
        env=os.environ | ascii_locale,
        capture_output=True,
        encoding="utf-8",
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.mark.parametrize("name", ["ps1", "ps2", "ps3", "ps4"])
def test_model_answers_earn_every_automatic_mark_and_a_blank_none(name, source, tmp_path):
    root = tmp_path / "my course [año 2]"
    model = assignments.sources()[name].read_bytes()
    blank = (assignments.HERE / "release" / name / f"{name}.ipynb").read_bytes()
    other = assignments.sources()["ps1" if name != "ps1" else "ps2"].read_bytes()
    hand_in(root / "in", {f"Zoë Li/{name}.ipynb": model, "Bo.ipynb": blank, "Cy.ipynb": other})
    if name == "ps1":
        assert "Graded: 2 of 3. Written answers still to mark: 1." in command_line(name, root)
    else:
        shutil.copytree(source.with_name("out"), root / "out")
        main(["grade", name, str(root / "in"), "--out", str(root / "out")])
    rows = table(root / "out" / f"{name}-grades.csv")
    assert sum(float(rows["Zoë Li"][f"task{k}"]) for k in range(1, 7)) == 80
    assert [rows["Zoë Li"][key] for key in ("status", "written", "total")] == ["ok", "", ""]
    assert "data:image/png" in feedback(root, "Zoë Li", name)
    assert rows["Bo"]["total"] == "0" and "Not answered" in rows["Bo"]["notes"]
    assert "Marking guide" not in feedback(root, "Bo", name)
    assert rows["Cy"]["status"] == "not graded" and "not this assignment" in rows["Cy"]["notes"]


# One batch of bad submissions.


@pytest.fixture(scope="module")
def batch(source, tmp_path_factory):
    def delete_tests(made):
        del made["cells"][3:5]

    def other_kernel(made):
        made["metadata"]["kernelspec"] = {"name": "conda-env-biology-py", "display_name": "bio"}

    good, wrong = notebook(source), "def double(x):\n    return x * x"
    warns = "import warnings\ndef double(x):\n    warnings.warn(str(x))\n    return x + x"
    root = tmp_path_factory.mktemp("batch")
    files = {
        "copied/ps9.ipynb": notebook(source, task1=None, edit=insert(3, DOUBLE, like=2)),
        "deleted/ps9.ipynb": notebook(source, task1=wrong, edit=delete_tests),
        "edited/ps9.ipynb": notebook(source, task2=DOUBLE, **{"task2-visible": "pass"}),
        "José de la Peña/ps9 (1).ipynb": notebook(source, edit=other_kernel),
        "=1+1/ps9.ipynb": good.replace("\\n", "\\r\\n").replace("\n", "\r\n").encode("utf-8-sig"),
        "truncated/ps9.ipynb": good[: len(good) // 2],
        "[warns]*_ps9.ipynb": notebook(source, task1=warns),
        "syntax.ipynb": notebook(source, task1="def double(x)\n    return 2 * x"),
        "memory.ipynb": notebook(
            source, task1="def double(x):\n    return [b'x' * 10**7 for _ in range(200)]"
        ),
        "exits.ipynb": notebook(source, task1=DOUBLE + "\nexit()"),
        "crashes.ipynb": notebook(source, edit=insert(5, "import os\nos._exit(1)")),
        "pdf/answers.pdf": b"%PDF",
    }
    hand_in(root / "in", files)
    before = contents(root / "in")
    rows = grade(source, root)
    assert contents(root / "in") == before
    assert len(rows) == len(files)
    return root, rows


@pytest.mark.parametrize(
    ("student", "task1", "task2", "note"),
    [
        ("copied", "3", "4", None),
        ("deleted", "1", "4", "missing: ps9-task1-visible, ps9-task1-hidden"),
        ("edited", "3", "0", "edited: ps9-task2-visible"),
        ("José de la Peña", "3", "4", None),
        ("'=1+1", "3", "4", None),
        ("[warns]*", "3", "4", None),
        ("syntax", "0", "4", "ps9-task1: raised SyntaxError"),
        ("memory", "0", "4", "ps9-task1-visible, ps9-task1-hidden: stopped at 400 MB"),
        ("exits", "3", "4", "ps9-task1: Python ended"),
        ("crashes", "3", "4", "added cell 6: Python ended"),
        ("truncated", "", "", "truncated"),
        ("pdf", "", "", "No notebook was handed in, only pdf/answers.pdf"),
    ],
)
def test_a_bad_submission_is_graded_as_meant_or_reported(batch, student, task1, task2, note):
    root, rows = batch
    row = rows[student]
    assert (row["task1"], row["task2"]) == (task1, task2)
    assert row["status"] == ("ok" if note is None else "check" if task1 else "not graded")
    page = feedback(root, student.lstrip("'"))
    assert note is None or (note in row["notes"] and note in page)
    assert ("Score:" in page) == bool(task1)


@pytest.mark.parametrize(
    "loop",
    [
        "while True:\n        pass",
        "while True:\n        print('x' * 50)",
        "import signal\n    signal.signal(signal.SIGINT, signal.SIG_IGN)\n    while True: pass",
    ],
    ids=["quiet", "printing", "deaf"],
)
def test_an_endless_loop_costs_only_its_own_test(source, tmp_path, loop):
    answer = f"def double(x):\n    if x == 21:\n        return 42\n    {loop}"
    hand_in(tmp_path / "in", {"Al.ipynb": notebook(source, task1=answer)})
    row = grade(source, tmp_path, Limits(seconds=4))["Al"]
    assert (row["task1"], row["task2"]) == ("2", "4")
    assert "ps9-task1-visible: stopped after 4 s" in row["notes"]
    assert len(feedback(tmp_path, "Al")) < 1_000_000


def test_an_unforeseen_failure_does_not_stop_the_batch(source, tmp_path, monkeypatch):
    def fail(*_):
        raise RuntimeError("no kernel")

    monkeypatch.setattr(grading, "execute", fail)
    hand_in(tmp_path / "in", {"Al.ipynb": notebook(source), "Bo.ipynb": notebook(source)})
    for row in grade(source, tmp_path).values():
        assert (row["status"], row["total"]) == ("not graded", "") and "no kernel" in row["notes"]


# Marks entered by hand.


def test_marks_entered_by_hand_survive_grading_again(source, tmp_path):
    hand_in(tmp_path / "in", {"=Al.ipynb": notebook(source), "007.ipynb": notebook(source)})
    assert grade(source, tmp_path)["007"]["total"] == ""
    marks = tmp_path / "out" / "ps9-marks.csv"
    assert list(table(marks)) == ["007", "'=Al"]

    # One mark is entered through nbgrader. The rest are as a German spreadsheet saves them.
    with Gradebook(f"sqlite:///{tmp_path}/out/gradebook.db") as book:
        book.find_grade("ps9-written", "ps9", "ps9", "=Al").manual_score = 2
        book.db.commit()
    typed = "student;cell;mark;comment\r\n7;ps9-written;4,5;Très bien\r\n7;ps9-task1-hidden;1;\r\n"
    marks.write_bytes(typed.encode())
    rows = grade(source, tmp_path)
    assert (rows["007"]["total"], rows["'=Al"]["total"]) == ("10.5", "9")
    assert "Très bien" in feedback(tmp_path, "007") and "10.5 / 12" in feedback(tmp_path, "007")
    assert marks.read_bytes().decode("utf-8-sig").startswith(typed)

    # A late folder holds only a damaged file, and then a changed one.
    shutil.rmtree(tmp_path / "in")
    hand_in(tmp_path / "in", {"007.ipynb": "{"})
    rows = grade(source, tmp_path)
    assert (rows["007"]["status"], rows["'=Al"]["total"]) == ("not graded", "9")
    hand_in(tmp_path / "in", {"007.ipynb": notebook(source, task2=ROOT + " + 1")})
    marks.unlink()
    row = grade(source, tmp_path)["007"]
    assert (row["written"], row["total"]) == ("4.5", "6.5") and "earlier submission" in row["notes"]

    marks.write_text("student,cell,mark,comment\n007,ps9-task1-hidden,auto,\n")
    assert grade(source, tmp_path)["007"]["total"] == "7.5"


def test_a_corrected_test_is_applied_on_grading_again(source, tmp_path):
    hand_in(tmp_path / "in", {"Al.ipynb": notebook(source)})
    assert grade(source, tmp_path)["Al"]["task1"] == "3"
    changed = tmp_path / "ps9.ipynb"
    changed.write_text(source.read_text().replace("== 42", "== 43"))
    assert grade(changed, tmp_path)["Al"]["task1"] == "1"

    shorter = nbformat.read(source, as_version=4)
    del shorter.cells[4]
    assignments.write(shorter, changed)
    with pytest.raises(CourseError, match="new output folder"):
        grade(changed, tmp_path)


def test_marks_typed_into_the_wrong_file_are_not_overwritten(tmp_path):
    path = tmp_path / "ps9-grades.csv"
    assert sheets.write_grades(path, [["Al", None]]) is None
    assert sheets.write_grades(path, [["Al", 1.0]]) is None
    path.write_text("Al,17")
    assert sheets.write_grades(path, [["Al", 1.0]]).read_text() == "Al,17"


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (b"Al,w,6,", "row 2: the mark '6' must be a number from 0 to 5"),
        (b"Al,w,nan,", "the mark 'nan'"),
        (b"Al,w,4/5,", "the mark '4/5'"),
        (b"Al,w,4,5,good", "too many fields"),
        (b"Ali,w,4,", "no student is called 'Ali'"),
        (b"Al,x,4,", "the cell 'x'"),
        (b"Al,w,4,\nAl,w,3,", "row 3 is a second entry"),
        (b'Al,w,4,"good\nBo,w,3,', "close its quotes"),
        (b"Al,w,4,tr\xe8s bien", "not in UTF-8"),
    ],
)
def test_an_unclear_marks_sheet_is_refused(tmp_path, rows, message):
    (tmp_path / "marks.csv").write_bytes(b"student,cell,mark,comment\n" + rows)
    with pytest.raises(CourseError, match=re.escape(message)):
        sheets.MarksSheet(tmp_path / "marks.csv").entries({"Al", "Bo"}, {"w": 5})


@pytest.mark.parametrize(
    ("folder", "out", "message"),
    [("in", "in/out", "separate"), ("no", "out", "not a folder"), ("in", "out", "no submissions")],
)
def test_unusable_folders_are_refused(source, tmp_path, folder, out, message):
    (tmp_path / "in").mkdir()
    with pytest.raises(CourseError, match=message):
        grading.grade(source, tmp_path / folder, tmp_path / out, LIMITS)
    assert [path.name for path in tmp_path.rglob("*")] == ["in"]


# Finding and mending files, which needs no kernel.


def choose(source, folder, files):
    hand_in(folder, files)
    (found,) = submissions.find(folder, "ps9").values()
    return submissions.choose(found, folder, assignments.template(source))


def passes(work):
    """Run the rebuilt notebook here, and return the written answer."""
    space = {}
    for one in work.notebook.cells:
        if one.cell_type == "code":
            exec(one.source, space)
    assert sum("assert" in one.source for one in work.notebook.cells) == 3
    return next(one.source for one in work.notebook.cells if one.id == "ps9-written")


def test_students_are_named_after_their_folder_or_file(tmp_path):
    names = ["Ana_ps9.ipynb", "PS9 - Bo Li.ipynb", "ps9 (1).ipynb", "Cy/ps9/ps9.ipynb", ".DS_Store"]
    names += [unicodedata.normalize("NFD", "Zoë.ipynb"), "__MACOSX/._x.ipynb", "j.hops9.ipynb.txt"]
    hand_in(tmp_path, dict.fromkeys([*names, "Cy/.ipynb_checkpoints/ps9.ipynb"], "{}"))
    found = submissions.find(tmp_path, "ps9")
    assert set(found) == {"Ana", "Bo Li", "ps9 (1)", "Cy", "Zoë", "j.hops9"}
    assert all(len(files) == 1 for files in found.values())


def test_the_fullest_and_then_the_newest_version_is_graded(source, tmp_path):
    blank = notebook(source, **dict.fromkeys(ANSWERS))
    work = choose(source, tmp_path, {"Al/ps9 (1).ipynb": notebook(source), "Al/ps9.ipynb": blank})
    assert (work.file, work.notes) == ("Al/ps9 (1).ipynb", [])
    os.utime(tmp_path / work.file, (0, 0))
    work = choose(source, tmp_path, {"Al/final.ipynb": notebook(source, written="New.")})
    assert work.notes == ["Several versions: graded Al/final.ipynb, not Al/ps9 (1).ipynb."]


def strip_metadata(made):
    made["cells"] = [{"cell_type": c["cell_type"], "source": c["source"]} for c in made["cells"]]


def answer_as_text(made):
    made["cells"][2]["cell_type"] = "markdown"


def helper_above(made):
    made["cells"].insert(2, v4.new_code_cell("two = 2"))


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"edit": insert(3, None, like=2)}, None),
        ({"edit": insert(4, None, like=3)}, None),
        ({"edit": insert(9, None, like=8)}, None),
        ({"task1": None, "edit": insert(2, DOUBLE, like=2)}, None),
        ({"task1": None, "edit": insert(2, DOUBLE)}, None),
        ({"task1": None, "edit": insert(9, DOUBLE)}, "below its tests"),
        ({"task1": "def double(x): pass", "edit": insert(3, DOUBLE, like=2)}, "several versions"),
        ({"task1": "def double(x, k=two): return k * x", "edit": helper_above}, None),
        ({"task2": "root = lambda x: sqrt(x)", "setup": "from math import sqrt"}, "edited"),
        ({"written": None, "edit": insert(9, ANSWERS["written"], kind=v4.new_markdown_cell)}, None),
        ({"edit": strip_metadata}, None),
        ({"edit": answer_as_text}, "run as code"),
        ({"edit": lambda made: made["cells"].reverse()}, None),
    ],
)
def test_rearranged_work_is_put_back_together(source, tmp_path, changes, note):
    work = choose(source, tmp_path, {"Al.ipynb": notebook(source, **changes)})
    assert passes(work) == ANSWERS["written"]
    assert note in " ".join(work.notes) if note else work.notes == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_other_encodings_are_read(source, tmp_path, encoding):
    work = choose(source, tmp_path, {"Al.ipynb": notebook(source, written="Ça").encode(encoding)})
    assert passes(work) == "Ça"
    assert bool(work.notes) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("Al.ipynb", "", "is empty"),
        ("Al.ipynb", "<!DOCTYPE html>", "not a notebook"),
        ("Al.ipynb", '{"worksheets": []}', "no list of cells"),
        ("Al.ipynb", '{"cells": [3]}', "malformed cell"),
        ("Al.zip", "PK", "Unpack the archive"),
    ],
)
def test_an_unusable_file_is_reported_with_its_cause(source, tmp_path, name, content, cause):
    work = choose(source, tmp_path, {name: content})
    assert work.notebook is None and cause in work.notes[0]
