"""The order and times of the visits, and where an event falls among them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rbmi.data.table import Table
from rbmi.data.trial import Visit
from rbmi.errors import RbmiError, listed
from rbmi.kernels import Array
from rbmi.labels import NO_NUMBER, NUMBER, find, label, natural, position
from rbmi.limits import within
from rbmi.study.settings import Columns

_NUMBERED = re.compile(r"(\D*?)((?:(?<=\s)-)?[0-9]+(?:\.[0-9]+)?)(\D*)")


@dataclass(frozen=True)
class Schedule:
    values: tuple[Visit, ...]
    labels: tuple[str, ...]
    times: Array
    of_row: Array  # each row's position among the visits; -1 for a row that is left out
    left_out: tuple[str, ...]

    def event_position(self, event: str) -> int | None:
        """How many visits precede the first one that an event affects, if that can be told."""
        if NO_NUMBER.fullmatch(event):
            return len(self.values)
        texts = [label(value) for value in self.values]
        for known in (texts, self.labels, [label(n) for n in _visit_numbers(texts) or ()]):
            if (found := find(event, known)) is not None:
                return found
        # Any other number might be on another scale, such as days, so it must be a visit too.
        numbers = _visit_numbers([*texts, event])
        if numbers and find(event, self.left_out) is not None:
            return sum(value < numbers[-1] for value in numbers[:-1])
        return None


def schedule(table: Table, columns: Columns) -> Schedule:
    name = columns.visit
    values, text = table.numbers(name)
    if text.any():
        row_labels = table.labels(name)
    else:
        codes, distinct = pd.factorize(values)
        row_labels = np.array([*map(label, distinct), ""], dtype=object)[codes]
    present = sorted(set(row_labels) - {""}, key=natural)
    if columns.visits:
        key = ("data", "visits")
        order = [present[position(visit, present, "visit", key)] for visit in columns.visits]
        if len(set(order)) < len(order):
            raise RbmiError("`visits` lists a visit twice. Remove one.", key)
    else:
        order = _ordered(present, table.frame[name])
    within("visits", len(order), "Name the column of planned visits, or list them in `visits`.")
    of_row = pd.Index(order).get_indexer(pd.Index(row_labels))
    return Schedule(
        tuple(order) if text.any() else _as_numbers(order),
        _visit_labels(table, columns, order, of_row),
        _times(order, columns),
        of_row,
        tuple(visit for visit in present if visit not in order),
    )


def _as_numbers(texts: Sequence[str]) -> tuple[Visit, ...]:
    values = tuple(map(float, texts))
    whole = all(value.is_integer() and abs(value) < 1e15 for value in values)
    return tuple(map(int, values)) if whole else values


def _visit_numbers(texts: Sequence[str]) -> list[float] | None:
    """The numbers in labels like "Week 2" and "Week 10", if all share the same words."""
    if all(NUMBER.fullmatch(text) for text in texts):
        return [float(text) for text in texts]
    parts = [part for text in texts if (part := _NUMBERED.fullmatch(text.casefold()))]
    if len(parts) < len(texts) or len({(p[1].strip(), p[3].strip()) for p in parts}) > 1:
        return None
    return [float(part[2]) for part in parts]


def _ordered(present: list[str], column: "pd.Series[str]") -> list[str]:
    numbers = _visit_numbers(present)
    if len(present) == 1:
        return present
    if numbers and len(set(numbers)) == len(numbers):
        return [text for _, text in sorted(zip(numbers, present, strict=True))]
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        return [text for text in map(label, column.dtype.categories) if text in present]
    raise RbmiError(
        f"The order of the visits in column '{column.name}' cannot be told from {listed(present)}. "
        "List the post-baseline visits in order in `visits`.",
        ("data", "visit"),
    )


def _times(order: list[str], columns: Columns) -> Array:
    if columns.times:
        times = np.array(columns.times)
        if len(times) != len(order) or (np.diff(times) <= 0).any():
            raise RbmiError(
                f"`times` needs {len(order)} increasing numbers, for visits {listed(order, 50)}.",
                ("data", "times"),
            )
        return times
    numbers = _visit_numbers(order)
    if numbers is None:
        return np.arange(1.0, len(order) + 1)
    if (np.diff(numbers) <= 0).any():
        raise RbmiError(
            f"`visits` is not in increasing order: {listed(order, 50)}. Reorder it or, if that is "
            "their order in time, give `times` too.",
            ("data", "visits"),
        )
    return np.array(numbers)


def _visit_labels(
    table: Table, columns: Columns, order: list[str], of_row: Array
) -> tuple[str, ...]:
    if not columns.visit_label:
        return tuple(order)
    texts = table.labels(columns.visit_label)
    labels = []
    for place, visit in enumerate(order):
        found = sorted(set(texts[of_row == place]) - {""})
        if len(found) > 1:
            raise RbmiError(
                f"Visit '{visit}' has more than one label in column '{columns.visit_label}': "
                f"{listed(found)}. Correct the data, or remove `visit_label`.",
                ("data", "visit_label"),
            )
        labels.append(found[0] if found else visit)
    return tuple(labels)
