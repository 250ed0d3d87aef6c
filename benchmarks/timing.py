"""Timing and reporting, shared by the benchmark scripts."""

import time
from collections.abc import Callable


def side_by_side(work: dict[str, Callable[[], object]], repeats: int = 3) -> dict[str, float]:
    """Return the best wall time of each job in seconds, taking turns so that all meet one load."""
    best = dict.fromkeys(work, float("inf"))
    for _ in range(repeats):
        for name, job in work.items():
            began = time.perf_counter()
            job()
            best[name] = min(best[name], time.perf_counter() - began)
    return best


def at_least(quantity: str, measured: float, target: float, unit: str = "x") -> tuple[str, ...]:
    """Return a table row for a figure that should reach its target."""
    return quantity, f"{measured:.3g}{unit}", f">= {target:g}{unit}", _met(measured >= target)


def at_most(quantity: str, measured: float, target: float, unit: str = " s") -> tuple[str, ...]:
    """Return a table row for a figure that should stay within its target."""
    return quantity, f"{measured:.3g}{unit}", f"<= {target:g}{unit}", _met(measured <= target)


def _met(met: bool) -> str:
    return "yes" if met else "**no**"


def print_table(
    title: str, rows: list, header: tuple[str, ...] = ("Quantity", "Measured", "Target", "Met")
) -> None:
    """Print rows as a Markdown table under a heading."""
    print(f"\n### {title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
