"""Time a first answer from the start of Python, with warm numba and bytecode caches."""

import os
import subprocess
import sys
from functools import partial

from timing import at_most, print_table, side_by_side

PRELUDE = """
import tunnelkit as tk
hill = tk.Model(r1=1.05, r2=1.0, u1=0.01, u2=0.02)
slope = tk.Model(r1=0.96, r2=0.91, u1=0.01, u2=0.01)
valley = tk.Model(r1=0.95, r2=1.1, u1=0.01, u2=0.01)
"""
QUESTIONS = [
    "deterministic.trajectory(slope, 100)",
    "simulation.trajectory(slope, 100, 100)",
    "simulation.ensemble(slope, 50, 100)",
    "exact.fixation_time(slope, 100)",
    "exact.fixation_probability(slope, 100, 1e4)",
    "lineage.fixation_time(valley, 1000)",
    "wkb1d.fixation_time(hill, 1000)",
    "wkb2d.fixation_time(slope, 1000)",
    "predict(slope, 100)",
]
COUNT_DRAWING_PACKAGES = "import sys; print(len({'matplotlib', 'ipywidgets'} & set(sys.modules)))"


def python(code: str) -> str:
    # With no bytecode on disk, each start would compile NumPy, SciPy and numba from source.
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    return subprocess.check_output([sys.executable, "-c", PRELUDE + code], env=env, text=True)


def main() -> None:
    calls = {question: f"tk.{question}\n" for question in QUESTIONS}
    loaded = int(python("".join(calls.values()) + COUNT_DRAWING_PACKAGES))  # also warms the cache
    seconds = side_by_side({question: partial(python, call) for question, call in calls.items()})
    rows = [at_most("Of Matplotlib and ipywidgets, loaded by all the calls below", loaded, 0, "")]
    rows += [at_most(f"`{question}`", seconds[question], 2) for question in QUESTIONS]
    print_table("From starting Python to a first answer", rows)


if __name__ == "__main__":
    main()
