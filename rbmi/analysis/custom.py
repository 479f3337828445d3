"""The user's own analysis: a function of one completed data frame."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rbmi.analysis.results import Estimates, Quantity, part
from rbmi.errors import Note, RbmiError, counted
from rbmi.imputation.frames import data_sets, original_rows
from rbmi.imputation.imputed import Imputed

Function = Callable[[pd.DataFrame], Any]


def custom(imputed: Imputed, function: Function) -> Estimates:
    (rows, _), results, dropped = original_rows(imputed), [], 0
    for numbers, _, frame in data_sets(imputed, rows, rows.size):
        for _, one in frame.groupby(numbers):
            result = function(one.reset_index(drop=True))
            results.append(_read(result, len(imputed.trial.subjects)))
            dropped = dropped or _rows_dropped(result)
    (first, n), names = results[0], list(results[0][0])
    if any(list(found) != names for found, _ in results) or not first:
        raise RbmiError("The analysis function must return the same parameters for every data set.")
    estimate, se, df = np.array([list(found.values()) for found, _ in results], float).transpose(
        2, 0, 1
    )
    quantities = [Quantity(None, name, None, n) for name in names]
    warning = Note(
        f"The analysis function's fit left out {counted(dropped, 'row')} with missing values. Only "
        f"'{imputed.trial.columns.outcome}' is filled in: derive other columns in the function.",
        warning=True,
    )
    return Estimates.of(quantities, [part(estimate, se**2, df)], [warning] if dropped else [])


def _rows_dropped(result: Any) -> int:
    try:
        return len(result.model.data.missing_row_idx)
    except AttributeError:  # not from statsmodels, or it was not asked to drop any
        return 0


def _read(result: Any, subjects: int) -> tuple[dict[str, tuple[float, ...]], int]:
    """Each parameter's estimate, standard error and df; and the number analysed."""
    if hasattr(result, "params") and hasattr(result, "bse"):
        df = result.df_resid if getattr(result, "use_t", False) else np.inf
        pairs = zip(pd.Series(result.params).items(), np.asarray(result.bse), strict=True)
        analysed = int(getattr(result, "nobs", subjects))
        return {str(name): (value, se, df) for (name, value), se in pairs}, analysed
    if isinstance(result, tuple):
        result = {"estimate": result}
    if isinstance(result, Mapping) and all(np.shape(v) in ((2,), (3,)) for v in result.values()):
        return {str(name): (*values, np.inf)[:3] for name, values in result.items()}, subjects
    raise RbmiError(
        "The analysis function must return a statsmodels fit, or a dictionary from names to "
        f"(estimate, se) or (estimate, se, df). It returned a {type(result).__name__}."
    )
