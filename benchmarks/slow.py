"""What repeats an analysis or a fit a thousand times, on the Phase III example's data."""

import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import rbmi
from benchmarks.measure import Row, fastest_seconds

_DATA = Path(__file__).parents[1] / "config" / "data"
_MMRM = {"model": "mmrm"}
_RESPONDER = {"model": "responder", "threshold": {"on": "percent_change", "at_most": -30}}
_STEP_BY_STEP: dict[str, dict[str, Any]] = {
    "a slope": {"model": "slope"},
    "an MMRM that has a covariance for each arm": _MMRM | {"covariance_by_arm": True},
}


def _trial() -> rbmi.Trial:
    rows, subjects = (pd.read_csv(_DATA / f"phase3_{name}.csv") for name in ("adam", "adsl"))
    warnings.simplefilter("ignore")
    return rbmi.Trial.from_frame(
        rows.query("PARAMCD == 'SCORE'").merge(subjects[["USUBJID", *set(subjects) - set(rows)]]),
        **{"subject": "USUBJID", "visit": "AVISITN", "visits": list(range(3, 11))},
        **{"arm": "TRT01P", "control": "Placebo", "outcome": "CHG", "outcome_is_change": True},
        **{"baseline": "BASE", "covariates": ["SEX", "REGION"], "event_visit": "DCVIS"},
    )


def _row(work: str, function: Callable[[], float], of: str) -> Row:
    found: list[float] = []
    seconds = fastest_seconds(lambda: found.append(function()), time.process_time)
    return Row(f"Phase III data, {work}", seconds, remark=f"{of} {found[0]:.6f}")


def _scan(imputed: Any, analysis: dict[str, object], *steps: int) -> Callable[[], float]:
    ranges = {"active": (0, 12, steps[0])} | ({"control": (-8, 4, steps[1])} if steps[1:] else {})
    return lambda: rbmi.tipping_points(imputed, analysis=analysis, **ranges).grid["se"].iloc[-1]


def slow(public: Path, scratch: Path) -> Iterator[Row]:
    trial = _trial()
    imputed = rbmi.impute(rbmi.draw(trial, **_MMRM), method="MAR")

    def refitted() -> float:
        draws = rbmi.draw(trial, inference="approx_bayes", **_MMRM)
        return rbmi.pool(rbmi.analyse(rbmi.impute(draws, method="MAR")))["se"].iloc[-1]

    yield _row("a scan of 5 shifts with an MMRM", _scan(imputed, _MMRM, 5), "Last SE")
    yield _row("an 11 by 11 scan, logistic", _scan(imputed, _RESPONDER, 11, 11), "Last SE")
    yield _row(
        "an MMRM on each imputed data set",
        lambda: rbmi.pool(rbmi.analyse(imputed, **_MMRM))["se"].iloc[-1],
        "SE",
    )
    yield _row("`approx_bayes` draws for `mmrm`, and an ANCOVA", refitted, "SE")


def grids(public: Path, scratch: Path) -> Iterator[Row]:
    imputed = rbmi.impute(rbmi.draw(_trial(), **_MMRM), method="MAR")
    for name, analysis in (("an MMRM", _MMRM), ("logistic regression", _RESPONDER)):
        yield _row(f"a 21 by 21 scan with {name}", _scan(imputed, analysis, 21, 21), "Last SE")
    for name, analysis in _STEP_BY_STEP.items():
        yield _row(f"a scan of 5 shifts with {name}", _scan(imputed, analysis, 5), "Last SE")
