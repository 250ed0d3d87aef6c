"""Values from a separate implementation, each with the relative tolerance to meet."""

import csv
from pathlib import Path
from typing import NamedTuple

import pytest

from tunnelkit import Model


class Row(NamedTuple):
    model: Model
    N: int | None
    argument: float | None
    expected: object


def rows(quantity):
    """Return one pytest parameter for each row of the given quantity."""
    with Path(__file__).with_name("reference-values.csv").open(encoding="utf-8") as file:
        found = [row for row in csv.DictReader(file) if row["quantity"] == quantity]
    assert found, f"no reference values for {quantity}"
    return [
        pytest.param(
            Row(
                Model(**{name: float(row[name]) for name in ("r1", "r2", "u1", "u2")}),
                int(row["N"]) if row["N"] else None,
                float(row["argument"].split("=")[1]) if row["argument"] else None,
                pytest.approx(float(row["value"]), rel=float(row["rtol"]), abs=0),
            ),
            id="-".join(filter(None, list(row.values())[1:7])),
        )
        for row in found
    ]
