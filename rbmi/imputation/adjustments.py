"""Return to baseline and retrieved dropout, which rework the imputation model's values."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rbmi.data.covariates import baseline
from rbmi.data.events import outcomes
from rbmi.data.scales import can_carry_baseline, carried_baseline, scale_doubts, scale_of
from rbmi.errors import Note, RbmiError, listed
from rbmi.imputation.assignment import Assignment, Origin
from rbmi.imputation.imputed import Imputed
from rbmi.imputation.modelled import cell_rows, fill_from_model
from rbmi.kernels import Array
from rbmi.kernels.conditional import fill
from rbmi.kernels.linalg import independent_columns
from rbmi.kernels.monotone import draw_rows, regression_factors, to_moments
from rbmi.kernels.streams import cell_noise, stream
from rbmi.models.parameters import Draws
from rbmi.study.settings import Assumption

# Residual degrees of freedom below which a retrieved-dropout imputation has no finite variance.
_FEWEST_DF = 3


def _cells(imputed: Imputed, assignment: Assignment, method: str) -> Array:
    chosen = (assignment.method == method)[:, None]
    return np.asarray(chosen & imputed.trial.after_event & (imputed.origin == Origin.MODEL))


def return_to_baseline(imputed: Imputed, assignment: Assignment, draws: Draws) -> None:
    """In place: Y - (the arm's mean at that visit, completed under MAR) + the baseline mean."""
    if not (cells := _cells(imputed, assignment, "RTB")).any():
        return
    trial, rows = imputed.trial, cell_rows(imputed.filled)
    known = outcomes(trial, imputed.settings).known
    missing = np.isnan(known)
    mar = imputed.values
    if not (set(assignment.method) <= {"RTB", "MAR"} and (imputed.filled == missing).all()):
        mar = np.empty((missing.sum(), len(imputed)))
        everyone = replace(assignment, method=np.full(len(known), "MAR", dtype=object))
        places = np.where(missing, cell_rows(missing), -1)
        random = bool(imputed.inference and imputed.inference.random)
        fill_from_model(mar, places, draws, everyone, own_covariance=True, random=random)
    in_units = trial.columns.baseline and scale_of(trial.columns) != "percent_change"
    start = baseline(trial) if in_units else np.zeros(len(known))
    to_value = start - carried_baseline(trial)  # a change is recentred as its value would be
    mar_rows = cell_rows(missing)
    for sets, weights in imputed.in_blocks(len(known)):
        weights = np.ones((1, len(known))) if weights is None else weights
        target = weights @ start / weights.sum(axis=1)
        for arm in range(len(trial.arms)):
            share = weights * (trial.arm == arm)
            share /= share.sum(axis=1, keepdims=True)
            for visit, absent in enumerate(missing.T):
                mean = share @ (np.nan_to_num(known[:, visit]) + to_value)
                mean = mean + np.vecdot(share[:, absent], mar[mar_rows[absent, visit], sets].T)
                moved = rows[cells[:, visit] & (trial.arm == arm), visit]
                imputed.values[moved, sets] += target - mean


@dataclass(frozen=True)
class _Retrieval:
    """One arm and visit: the regression among retrieved dropouts, and whom it imputes."""

    arm: int
    visit: int
    donors: Array  # (r, k + 1) predictors, then the outcome
    subjects: Array
    predictors: Array  # (subjects, k)

    @property
    def df(self) -> int:
        return len(self.donors) - self.predictors.shape[1]

    @property
    def possible(self) -> bool:
        return self.df >= _FEWEST_DF and bool(independent_columns(self.donors).all())


def _retrievals(imputed: Imputed, assignment: Assignment) -> Iterator[_Retrieval]:
    """The predictors are the baseline and the last value before the event."""
    if not (cells := _cells(imputed, assignment, "retrieved_dropout")).any():
        return
    trial = imputed.trial
    has_start = can_carry_baseline(trial)
    last = carried_baseline(trial) if has_start else np.full(len(cells), np.nanmean(trial.outcome))
    for values in np.where(trial.after_event, np.nan, trial.outcome).T:
        last = np.where(np.isnan(values), last, values)
    measured = [baseline(trial), last] if trial.columns.baseline else [last]
    x = np.column_stack([np.ones(len(last)), *(values - values.mean() for values in measured)])
    retrieved = trial.after_event & (imputed.origin == Origin.OBSERVED)
    for arm in range(len(trial.arms)):
        for visit in np.flatnonzero(cells[trial.arm == arm].any(axis=0)):
            donors, subjects = (m[:, visit] & (trial.arm == arm) for m in (retrieved, cells))
            kept = x[:, independent_columns(x[donors | subjects])]
            table = np.column_stack([kept[donors], trial.outcome[donors, visit]])
            yield _Retrieval(arm, int(visit), table, np.flatnonzero(subjects), kept[subjects])


def with_fallback(assignment: Assignment, assumption: Assumption) -> Assignment:
    """Retrieved dropouts first get their fallback, which stays where there are too few."""
    if not assumption.fallback:
        return assignment
    retrieved = assignment.method == "retrieved_dropout"
    return replace(assignment, method=np.where(retrieved, assumption.fallback, assignment.method))


def retrieve_dropouts(imputed: Imputed, assignment: Assignment) -> None:
    """In place: a draw from the posterior predictive distribution of each regression."""
    trial, seed, rows = imputed.trial, imputed.settings.seed, cell_rows(imputed.filled)
    for part in _retrievals(imputed, assignment):
        if part.possible:
            rng = stream(seed, "retrieved", trial.arm_identity(part.arm), part.visit)
            factors = regression_factors((part.donors.T @ part.donors)[None, None])
            slopes, variance = to_moments(
                draw_rows(factors, np.array([part.df]), len(imputed), rng)
            )
            identities = [trial.identities[i] for i in part.subjects]
            noise = cell_noise(seed, identities, [part.visit], len(imputed))
            values = fill(slopes.mT, np.sqrt(variance), part.predictors, noise)
            imputed.values[rows[part.subjects, part.visit]] = values[:, 0]


def check(imputed: Imputed, assignment: Assignment) -> Iterator[Note]:
    """Refuse what these methods cannot do, and say where a fallback will be taken."""
    trial, fallback = imputed.trial, imputed.assumption.fallback
    if "RTB" in assignment.method:
        yield from scale_doubts(trial)
    if "retrieved_dropout" in assignment.method and imputed.settings.inference != "bayes":
        raise RbmiError("retrieved_dropout draws from a posterior, so it needs `inference: bayes`.")
    sparse: dict[str, list[str]] = {}
    for part in _retrievals(imputed, assignment):
        if not part.possible:
            sparse.setdefault(trial.arms[part.arm], []).append(trial.visit_labels[part.visit])
    if not sparse:
        return
    where = "; ".join(f"arm '{arm}' at visit {listed(at, 50)}" for arm, at in sparse.items())
    problem = f"Too few subjects were observed after their event for retrieved_dropout in {where}."
    if not fallback:
        raise RbmiError(
            f"{problem} Each needs {_FEWEST_DF} more than its regression has terms. Check "
            "`data.event_visit` and `post_event`, or name a `fallback` method, such as washout."
        )
    yield Note(f"{problem} The fallback, {fallback}, was used there.", warning=True)
