"""The command line: `python -m course release` and `python -m course grade`."""

import argparse
import codecs
import locale
import os
import subprocess
import sys
from pathlib import Path

from . import CourseError


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def folder(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("must name a folder")
    return Path(text).expanduser()


def main(arguments: list[str] | None = None) -> None:
    from . import assignments, grading
    from .execution import Limits

    sources = assignments.sources()
    parser = argparse.ArgumentParser(prog="python -m course", epilog="See docs/teaching.md.")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("release", help="write the students' versions into course/release")
    grade = commands.add_parser("grade", help="grade a folder of submissions")
    grade.add_argument("assignment", choices=list(sources))
    grade.add_argument("submissions", type=folder, help="holds a folder or a file for each student")
    grade.add_argument(
        "--out", type=folder, default=assignments.HERE / "graded", help="default: course/graded"
    )
    grade.add_argument(
        "--seconds", type=positive, default=Limits.seconds, help="for a cell (default: %(default)s)"
    )
    grade.add_argument(
        "--megabytes",
        type=positive,
        default=Limits.megabytes,
        help="of memory (default: %(default)s)",
    )
    options = parser.parse_args(arguments)

    try:
        if options.command == "release":
            print(*assignments.release(), sep="\n")
            return
        name, limits = options.assignment, Limits(options.seconds, options.megabytes)
        rows = grading.grade(sources[name], options.submissions, options.out, limits)
    except (CourseError, OSError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("Interrupted. Run the same command again to finish.")
    for row in rows:
        if row["notes"]:
            print(f"\n{row['student']} ({row['status']}): {row['notes']}")
    graded = [row for row in rows if row["status"] != "not graded"]
    waiting = sum(row["total"] is None for row in graded)
    print(f"\nGraded: {len(graded)} of {len(rows)}. Written answers still to mark: {waiting}.")
    print(f"Grades:        {options.out / f'{name}-grades.csv'}")
    print(f"Marks by hand: {options.out / f'{name}-marks.csv'}")
    print(f"Feedback:      {options.out / 'feedback'}")


if __name__ == "__main__":
    # Students' names are file names, so they need UTF-8 whatever the locale says.
    if codecs.lookup(locale.getpreferredencoding()).name != "utf-8":
        command = [sys.executable, "-m", "course", *sys.argv[1:]]
        sys.exit(subprocess.call(command, env={**os.environ, "PYTHONUTF8": "1"}))
    main()
