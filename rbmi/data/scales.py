"""An outcome as a value, a change from baseline or a percent change."""

import numpy as np

from rbmi.errors import Note
from rbmi.kernels import Array
from rbmi.study.settings import Columns


def with_named_change(columns: Columns) -> tuple[Columns, list[Note]]:
    """An outcome that is called a change is one, or carrying the baseline would be wrong."""
    if columns.outcome_is_change or columns.outcome.upper() not in ("CHG", "PCHG", "CHANGE"):
        return columns, []
    note = Note(f"The outcome '{columns.outcome}' is read, by its name, as a change from baseline.")
    return columns.but(outcome_is_change=True), [note]


def scale_of(columns: Columns) -> str:
    if columns.outcome.upper() == "PCHG":
        return "percent_change"
    return "change" if columns.outcome_is_change else "value"


def on_each_scale(columns: Columns, outcome: Array, start: Array) -> dict[str, Array]:
    """For baselines `start`. A baseline of 0 has no percent change."""
    own = scale_of(columns)
    change = {"value": outcome - start, "change": outcome, "percent_change": outcome * start / 100}
    percent = 100 * change[own] / np.where(start == 0, np.nan, start)
    scales = {"value": start + change[own], "change": change[own], "percent_change": percent}
    return scales | {own: outcome}
