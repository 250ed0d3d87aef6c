"""A Sphinx extension that sets plain Jupyter Markdown as a textbook.

The notebooks hold no directive or role, so that they read well anywhere. This extension finds the
plain forms in each parsed page, and leaves the files as they are. Every fault is a warning, which
``-W`` turns into a failed build. docs/publishing.md lists the forms.
"""

from sphinx.application import Sphinx

from .bibliography import Bibliography
from .blocks import Blocks
from .links import Links


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("bibliography", Bibliography)
    app.add_transform(Blocks)
    app.add_transform(Links)
    return {"parallel_read_safe": True}
