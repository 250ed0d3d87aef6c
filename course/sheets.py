"""The two CSV files: marks entered by hand go in through one, and grades come out in the other."""

import codecs
import contextlib
import csv
import hashlib
import io
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from . import CourseError

COLUMNS = ["student", "cell", "mark", "comment"]


def as_text(value: object) -> str:
    """Return a field that a spreadsheet will not take for a formula."""
    if isinstance(value, float):
        return f"{value:g}"
    text = "" if value is None else str(value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def save(path: Path, rows: Sequence[Sequence[str]], delimiter: str = ",") -> None:
    """Replace a file in one step. The byte-order mark tells Excel that it is UTF-8."""
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    draft = path.with_name(f".{path.name}.new")
    draft.write_bytes(text.getvalue().encode("utf-8-sig", "replace"))
    try:
        draft.replace(path)
    except PermissionError:
        raise CourseError(f"cannot write {path}: close it, and grade again") from None


def write_grades(path: Path, rows: Sequence[Sequence[object]]) -> Path | None:
    """Write the grades. If someone has edited the last ones, set them aside and say where."""
    receipt, kept = path.with_name(f".{path.name}.sha256"), None
    if path.exists():
        digest = hashlib.sha256(path.read_bytes()).digest()
        if not receipt.exists() or receipt.read_bytes() != digest:
            names = (path.with_stem(f"{path.stem}-edited-{k}") for k in count(1))
            kept = next(name for name in names if not name.exists())
            kept.write_bytes(path.read_bytes())
    save(path, [[as_text(value) for value in row] for row in rows])
    receipt.write_bytes(hashlib.sha256(path.read_bytes()).digest())
    return kept


@dataclass(frozen=True)
class Entry:
    """A row of the marks sheet. The mark is a number, "auto" to withdraw one, or None."""

    student: str
    cell: str
    mark: float | str | None
    comment: str


class MarksSheet:
    """The instructor's own file. Grading adds rows to it, and never changes or removes one."""

    def __init__(self, path: Path) -> None:
        self.path, self.rows, self.delimiter = path, [COLUMNS], ","
        if not path.exists():
            return
        raw = path.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        try:
            text = raw.decode("utf-16" if wide else "utf-8-sig")
        except UnicodeDecodeError:
            raise CourseError(f'{path} is not in UTF-8: save it as "CSV UTF-8"') from None
        for self.delimiter in ",;\t":
            with contextlib.suppress(csv.Error):
                lines = io.StringIO(text, newline="")
                self.rows = list(csv.reader(lines, delimiter=self.delimiter, strict=True))
                if self.rows and set(COLUMNS) <= set(self.header):
                    return
        raise CourseError(
            f"{path} must start with the columns {', '.join(COLUMNS)}, and close its quotes"
        )

    @property
    def header(self) -> list[str]:
        return [name.strip().lower() for name in self.rows[0]]

    def entries(self, students: Collection[str], points: dict[str, float]) -> list[Entry]:
        """Return the rows, or refuse the first that is unclear. `points` holds each cell's most."""
        found: dict[tuple[str, str], Entry] = {}
        for number, row in enumerate(self.rows[1:], 2):
            where = f"{self.path}, row {number}"
            if any(field.strip() for field in row[len(self.header) :]):
                raise CourseError(f"{where} has too many fields: quote any that holds a comma")
            fields = dict(zip(self.header, row, strict=False))
            name, cell, mark, comment = (fields.get(key, "").strip() for key in COLUMNS)
            student = recognize(name, students)
            if student is None or cell not in points:
                if not (mark or comment):
                    continue
                if student is None:
                    raise CourseError(f"{where}: no student is called {name!r}")
                raise CourseError(f"{where}: the cell {cell!r} is not one of {', '.join(points)}")
            entry = Entry(student, cell, parse_mark(mark, points[cell], where), comment)
            earlier = found.setdefault((student, cell), entry)
            if (mark or comment) and earlier != entry:
                if earlier.mark is not None or earlier.comment:
                    raise CourseError(f"{where} is a second entry for {student} and {cell}")
                found[student, cell] = entry
        return list(found.values())

    def extend(self, wanted: Sequence[tuple[str, str]]) -> None:
        """Add an empty row for each pair of a student and a cell."""
        for student, cell in wanted:
            fields = {"student": as_text(student), "cell": cell}
            self.rows.append([fields.get(key, "") for key in self.header])
        if wanted:
            save(self.path, self.rows, self.delimiter)


def recognize(name: str, students: Collection[str]) -> str | None:
    """Return the student meant, though a spreadsheet may have dropped a quote or leading zeros."""
    name = unicodedata.normalize("NFC", name)
    if name in students:
        return name
    matches = [s for s in students if name == as_text(s) or (s.isdigit() and name == s.lstrip("0"))]
    return matches[0] if len(matches) == 1 else None


def parse_mark(text: str, most: float, where: str) -> float | str | None:
    """Read a mark, with a decimal point or comma."""
    if text.lower() in ("", "auto"):
        return text.lower() or None
    with contextlib.suppress(ValueError):
        if 0 <= (mark := float(text.replace(",", "."))) <= most:
            return mark
    raise CourseError(f"{where}: the mark {text!r} must be a number from 0 to {most:g}, or auto")
