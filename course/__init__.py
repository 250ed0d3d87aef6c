"""Release and grade the book's assignments with nbgrader. See docs/teaching.md."""


class CourseError(Exception):
    """A problem that the instructor can mend, with a message that says how."""
