"""Drawing in the book's style. Each drawing function takes a Matplotlib ``Axes`` first.

The simplex has all-0 at the lower left, all-1 at the lower right and all-2 at the top.
"""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "tunnelkit.plot needs Matplotlib: install tunnelkit with its 'notebooks' extra"
    ) from error

from ._fitness import fitness_landscape, phase_diagram, routes
from ._runs import composition, mean_times
from ._simplex import field, fixed_points, flow, path, point, simplex, to_plane
from ._style import METHOD_COLORS, REGION_COLORS, SERIES_COLORS, TYPE_COLORS, use_style

__all__ = [
    "METHOD_COLORS",
    "REGION_COLORS",
    "SERIES_COLORS",
    "TYPE_COLORS",
    "composition",
    "field",
    "fitness_landscape",
    "fixed_points",
    "flow",
    "mean_times",
    "path",
    "phase_diagram",
    "point",
    "routes",
    "simplex",
    "to_plane",
    "use_style",
]
