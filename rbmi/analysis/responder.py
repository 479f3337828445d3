"""Responder analyses: proportions, risk differences and odds ratios at each visit."""

import operator
from collections.abc import Iterator, Sequence

import numpy as np

from rbmi.analysis.results import Estimates, arm_quantities, part, with_differences
from rbmi.data.covariates import baseline, covariates, levels
from rbmi.data.scales import is_binary, on_each_scale, scale_doubts, scale_of
from rbmi.data.trial import Trial
from rbmi.errors import Note, RbmiError
from rbmi.imputation.assignment import Origin
from rbmi.imputation.imputed import Imputed
from rbmi.kernels import Array
from rbmi.kernels.binary import logistic, mantel_haenszel
from rbmi.kernels.linalg import independent_columns
from rbmi.limits import within
from rbmi.study.settings import Analysis, Columns, Threshold

_SIDES = {
    "at_least": operator.ge,
    "at_most": operator.le,
    "above": operator.gt,
    "below": operator.lt,
}
_STRATA = ("analysis", "strata")


def uses_logistic(columns: Columns, settings: Analysis) -> bool:
    """The analysis's own `covariates` decide; failing those its `strata`; then the data's."""
    if settings.covariates is not None:
        return bool(settings.covariates)
    return not settings.strata and bool(columns.covariates or columns.baseline)


def responds(trial: Trial, threshold: Threshold | None, outcome: Array) -> Array:
    """Whether each of (..., n) outcomes is a response."""
    if threshold is None:
        return outcome >= 0.5
    measure = outcome
    if threshold.on and threshold.on != scale_of(trial.columns):
        measure = on_each_scale(trial.columns, outcome, baseline(trial))[threshold.on]
    side, cut = threshold.side
    # 10.1 - 15.1 is not quite -5 in binary, and must still meet a threshold of -5.
    on_the_line = np.abs(measure - cut) <= 1e-10 * (abs(cut) or np.nanmax(np.abs(trial.outcome)))
    return np.asarray(_SIDES[side](np.where(on_the_line, cut, measure), cut))


def check(imputed: Imputed, settings: Analysis) -> None:
    trial, threshold, key = imputed.trial, settings.threshold, ("analysis", "threshold")
    if threshold is None and not is_binary(trial):
        raise RbmiError(
            f"The outcome '{trial.columns.outcome}' is not 0/1 or Y/N, so a responder analysis "
            "needs a threshold, as in `threshold: {on: change, at_most: -5}`.",
            key,
        )
    derived = threshold and threshold.on == "percent_change" != scale_of(trial.columns)
    if derived and (bad := baseline(trial) <= 0).any():
        raise RbmiError(
            f"Subject {trial.named(bad)} has a baseline of 0 or less, and so no percent change. "
            "Put the threshold on `change` or `value`.",
            key,
        )
    if imputed.inference and not imputed.inference.random:
        raise RbmiError(
            "A conditional mean cannot be put to a threshold without bias. For responders use "
            "`inference: bayes`, approx_bayes or bootstrap_mi.",
            ("imputation", "inference"),
        )
    responds(trial, threshold, trial.outcome[:, 0])
    _strata(trial, settings)


def responder(imputed: Imputed, settings: Analysis, visits: Sequence[int]) -> Estimates:
    trial = imputed.trial
    strata, adjusted = _strata(trial, settings), None
    notes: list[Note] = []
    if uses_logistic(trial.columns, settings):
        named = covariates(trial, settings.covariates, ("analysis", "covariates"))
        adjusted = np.column_stack([named.matrix[:, 1:], strata[:, 1:]])
        notes += named.notes
    if settings.threshold and settings.threshold.on not in (None, scale_of(trial.columns)):
        notes += scale_doubts(trial)
    if settings.threshold is None and (imputed.origin == Origin.MODEL).any():
        text = "A 0/1 outcome is imputed as a normal one and cut at 0.5, which is only approximate"
        notes.append(Note(f"{text}, the more so for proportions near 0 or 1.", warning=True))
    return Estimates.joined(
        [_at_visit(imputed, settings, v, strata, adjusted, notes) for v in visits]
    )


def _strata(trial: Trial, settings: Analysis) -> Array:
    """(n, S) indicators of the combinations of `strata`."""
    columns = [levels(trial, name, _STRATA) for name in settings.strata]
    keys = list(zip(*columns, strict=True)) or [()] * len(trial.subjects)
    codes = {key: code for code, key in enumerate(dict.fromkeys(keys))}
    within("covariate columns", len(codes), "There are that many strata: pool them.", _STRATA)
    return np.eye(len(codes))[[codes[key] for key in keys]]


def _at_visit(
    imputed: Imputed,
    settings: Analysis,
    visit: int,
    strata: Array,
    adjusted: Array | None,
    notes: list[Note],
) -> Estimates:
    trial, analysed = imputed.trial, imputed.available[:, visit]
    in_arm = np.eye(len(trial.arms))[trial.arm][analysed]
    parts, separated = [], 0
    for sets, weights in imputed.in_blocks(6 * len(analysed)):
        outcome = np.tile(trial.outcome[:, visit], (sets.stop - sets.start, 1))
        outcome[:, imputed.filled[:, visit]] = imputed.at_visit(visit, sets).T
        response = responds(trial, settings.threshold, outcome) & (
            imputed.origin[:, visit] != Origin.NRI
        )
        response = response[:, analysed].astype(float)
        counts = np.ones((1, len(in_arm))) if weights is None else weights[:, analysed]
        if adjusted is None:
            odds = _stratified(response, counts, in_arm, strata[analysed])
        else:
            odds, troubled = _adjusted(response, counts, in_arm, adjusted[analysed])
            separated += troubled
        parts.append(np.concatenate([_proportions(response, counts, in_arm), odds], axis=2))
    quantities = arm_quantities(
        trial, visit, analysed, "proportion", "risk_difference", "odds_ratio"
    )
    failed = np.isnan(np.concatenate(parts, axis=1)[0, :, 1 - len(trial.arms) :]).sum(axis=0)
    return Estimates.of(quantities, parts, [*notes, *_cautions(imputed, visit, failed, separated)])


def _proportions(response: Array, counts: Array, in_arm: Array) -> Array:
    sizes = counts @ in_arm
    share = (response * counts) @ in_arm / sizes
    variance = share * (1 - share) / sizes
    return part(
        np.column_stack([share, share[:, 1:] - share[:, :1]]),
        np.column_stack([variance, variance[:, 1:] + variance[:, :1]]),
        np.inf,
    )


def _stratified(response: Array, counts: Array, in_arm: Array, strata: Array) -> Array:
    cells = [strata * members[:, None] for members in in_arm.T]
    events = np.stack([(response * counts) @ cell for cell in cells], axis=1)
    sizes = np.stack([counts @ cell for cell in cells], axis=1)
    estimate, variance, z = mantel_haenszel(
        events[:, 1:], sizes[:, 1:], events[:, :1], sizes[:, :1]
    )
    return part(estimate, variance, np.inf, z)


def _adjusted(response: Array, counts: Array, in_arm: Array, adjusted: Array) -> tuple[Array, int]:
    design, arms = np.column_stack([in_arm, adjusted]), in_arm.shape[1]
    design = design[:, independent_columns(design)]
    fit = logistic(design, response, counts, with_differences(np.eye(arms, design.shape[1]))[arms:])
    return part(fit.estimate, fit.variance, np.inf), int(fit.separated.sum())


def _cautions(imputed: Imputed, visit: int, failed: Array, separated: int) -> Iterator[Note]:
    def among(count: int) -> str:
        return f" in {count} of {len(imputed)} data sets" if len(imputed) > 1 else ""

    at = imputed.trial.visit_labels[visit]
    for arm, count in zip(imputed.trial.arms[1:], failed, strict=True):
        if count:
            yield Note(
                f"At visit '{at}' the odds ratio of arm '{arm}' has no finite "
                f"estimate{among(count)}, because of an empty cell or separation. It is left "
                "blank; use the risk difference.",
                warning=True,
            )
    if separated and not failed.any():
        yield Note(
            f"At visit '{at}' the logistic regression has separation{among(separated)}: covariates "
            "predict some responses perfectly. The odds ratios rest on the other subjects.",
            warning=True,
        )
