"""What became of every subject and value in a scenario, arm by arm."""

from typing import Any

import numpy as np

from rbmi.imputation.assignment import Origin
from rbmi.imputation.imputed import Imputed
from rbmi.study.settings import Analysis


def account(imputed: Imputed, settings: Analysis) -> dict[str, Any]:
    """Counts for the last visit's analysis, and the means of the values filled after events."""
    trial, origin, typical = imputed.trial, imputed.origin, imputed.typical()
    some = imputed.included
    analysed = some if settings.model == "mmrm" else imputed.available[:, -1]
    marks = {
        "population": np.ones(len(origin), dtype=bool),
        "analysed": analysed,
        "no_value": ~some,
        "no_last_value": some & ~analysed,
        "observed": origin == Origin.OBSERVED,
        "modelled": origin == Origin.MODEL,
        "single": origin > Origin.MODEL,
        "missing": origin == Origin.MISSING,
    }
    shown = imputed.filled & trial.after_event & ~np.isnan(typical)
    counts, means = [], []
    for members in (trial.arm == arm for arm in range(len(trial.arms))):
        counts.append({name: int(marked[members].sum()) for name, marked in marks.items()})
        columns = zip(typical[members].T, shown[members].T, strict=True)
        means.append([float(values[at].mean()) if at.any() else None for values, at in columns])
    return {"counts": counts, "imputed_means": means}
