"""The conclusion, and each scenario's assumption and analysis, in plain words."""

from collections.abc import Iterator

from rbmi.analysis.responder import uses_logistic
from rbmi.data.scales import scale_of
from rbmi.labels import label
from rbmi.models.inference import INFERENCES
from rbmi.report.results import Results, Row, level, significant
from rbmi.rounding import p_is
from rbmi.study.methods import METHODS
from rbmi.study.scenarios import Scenario
from rbmi.study.settings import Choice, Delta


def joined(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def conclusion(results: Results) -> Iterator[str]:
    """For each active arm: what the first scenario finds, and whether the others agree."""
    first = results.scenarios[0]
    for arm, row in enumerate(results.comparisons(first)):
        if row["p_value"] is None and row["parameter"] == "odds_ratio":
            risk = results.with_interval(results.row(first, "risk_difference", row["arm"]))
            yield (
                f"{_opening(first)}, {_finding(results, first, row)}, and no test. The risk "
                f"difference, in percent, is {risk}."
            )
            continue
        verdict = (
            "statistically significant"
            if significant(row, first)
            else "not statistically significant"
        )
        text = (
            f"{_opening(first)}, {_finding(results, first, row)}, which is {verdict} "
            f"({p_is(row['p_value'])})."
        )
        yield " ".join([text, *_against_others(results, arm)])


def _against_others(results: Results, arm: int) -> Iterator[str]:
    (first, row), *rest = [(s, results.comparisons(s)[arm]) for s in results.scenarios]
    tested = [(s, other) for s, other in rest if other["p_value"] is not None]
    untested = [s for s, other in rest if other["p_value"] is None]
    if untested:
        yield f"There is no test in {results.which(untested)}."
    if differing := [s for s, other in tested if not _agree(row, first, other, s)]:
        yield (
            f"The conclusion changes in {len(differing)} of the {len(tested)} other scenarios "
            f"({results.which(differing)})."
        )
    elif tested:
        yield (
            f"All {len(tested)} other scenarios agree."
            if tested[1:]
            else "The other scenario agrees."
        )


def _opening(scenario: Scenario) -> str:
    own = scenario.assumption
    if own.method == "observed":
        return "From the observed data"
    changes = {
        "a delta": own.delta,
        "exceptions by reason": own.by_reason
        or (own.needs_draws and scenario.imputation.baseline_reasons),
    }
    method = METHODS[own.method].title if own.method else "methods by subject"
    made = joined([words for words, used in changes.items() if used])
    return f"Under {method} with {made}" if made else f"Under {method}"


def _finding(results: Results, scenario: Scenario, row: Row) -> str:
    arm, control = results.arm(results.trial.arms.index(row["arm"])), results.arm(0)
    visit = results.visit()
    interval = (
        f"{level([scenario])} {results.number(row, 'lower')} to {results.number(row, 'upper')}"
    )
    if row["estimate"] is None:
        return (
            f"the odds ratio of response at {visit} with {arm} against {control} has no finite "
            "estimate"
        )
    if row["parameter"] == "odds_ratio":
        ratio = results.number(row)
        return (
            f"the odds of response at {visit} with {arm} were {ratio} times those with {control} "
            f"({interval})"
        )
    size, way = results.number(row).lstrip("-"), "lower" if row["estimate"] < 0 else "higher"
    return (
        f"mean {results.trial.columns.outcome} at {visit} was {size} {way} with {arm} than with "
        f"{control} (difference {results.number(row)}, {interval})"
    )


def _agree(row: Row, scenario: Scenario, other_row: Row, other: Scenario) -> bool:
    if significant(row, scenario) != significant(other_row, other):
        return False
    return not significant(row, scenario) or _rise(row, scenario) * _rise(other_row, other) >= 0


def _rise(row: Row, scenario: Scenario) -> float:
    """Positive where a comparison says that the arm has higher outcomes than control."""
    if row["parameter"] == "difference":
        return row["estimate"]
    threshold = scenario.analysis.threshold
    low_responds = threshold and threshold.side[0] in ("at_most", "below")
    return 0 if row["estimate"] is None else (row["estimate"] - 1) * (-1 if low_responds else 1)


def assumption(results: Results, scenario: Scenario) -> str:
    own, reasons = scenario.assumption, scenario.imputation.baseline_reasons
    sentences = [f"After the event, each subject follows the method in column {own.method_column}."]
    if own.method:
        title = METHODS[own.method].title
        sentences = [
            f"{title[0].upper()}{title[1:]}: {_assumes(results, scenario, own.method, own)}."
        ]
    elif own.k0 is not None or own.k1 is not None or own.reference or own.reference_column:
        sentences.append(f"Under the causal model, {_assumes(results, scenario, 'Causal', own)}.")
    if own.delta:
        sentences.append(_delta(own.delta))
    for reason, choice in own.by_reason.items():
        method = choice.method or own.method
        if method and choice.but(delta=None) != Choice():
            sentences.append(f"For {reason}: {_assumes(results, scenario, method, choice)}.")
        if choice.delta:
            sentences.append(f"For {reason} instead: {_delta(choice.delta)}")
    if reasons and own.needs_draws:
        sentences.append(
            f"For {joined(list(reasons))}, missing values are first set to baseline, and no delta "
            "or tipping shift moves them."
        )
    if own.fallback:
        sentences.append(f"Where too few were observed, {METHODS[own.fallback].title} is used.")
    if own.covariance_from == "own":
        sentences.append("The covariance is that of the subject's own arm.")
    return " ".join(sentences)


def _assumes(results: Results, scenario: Scenario, method: str, choice: Choice) -> str:
    own = scenario.assumption

    def setting(key: str, default: str) -> str:
        value, column = getattr(choice, key), getattr(own, f"{key}_column")
        if value is None and column:
            return f"the {'arm' if key == 'reference' else 'value'} in column {column}"
        value = getattr(own, key) if value is None else value
        return ("arm " if key == "reference" else "") + (default if value is None else label(value))

    return METHODS[method].assumes.format(
        reference=setting("reference", results.trial.arms[0]),
        k0=setting("k0", "1"),
        k1=setting("k1", "1"),
        reasons=" or ".join(scenario.imputation.baseline_reasons),
    )


def _delta(delta: Delta) -> str:
    values, where = (
        ", ".join(map(label, delta.values)),
        f" in {joined(list(delta.arms))}" if delta.arms else "",
    )
    if len(delta.values) == 1 and delta.lag[:1] == (1,) and not any(delta.lag[1:]):
        text = f"Imputed values after the event{where} are shifted by {values}"
    else:
        lags = f" with lags {', '.join(map(label, delta.lag))}" if delta.lag else ""
        each = "at each visit" if len(delta.values) == 1 else "at the visits in turn"
        text = f"A shift builds up after the event{where}, by {values} {each}{lags}"
    return text + (", and gaps are shifted too." if delta.interim else ".")


def inference(results: Results, scenario: Scenario) -> str:
    """The imputation model and the kind of inference, in brief."""
    settings = scenario.imputation
    if not scenario.assumption.needs_draws:
        return "No imputation" if scenario.assumption.method == "observed" else "Single imputation"
    sets = results.facts[scenario.name]["data_sets"]
    return f"Model {settings.model}; {INFERENCES[settings.inference].title}; {sets:,} data sets"


def analysis(results: Results, scenario: Scenario) -> str:
    settings = scenario.analysis
    if settings.model != "responder":
        return settings.model.upper()
    rule = "the outcome is 1"
    if settings.threshold:
        side, cut = settings.threshold.side
        on = settings.threshold.on or scale_of(results.trial.columns)
        rule = f"the {on} is {side} {label(cut)}".replace("_", " ")
    kind = (
        "Logistic regression"
        if uses_logistic(results.trial.columns, settings)
        else "Mantel-Haenszel"
    )
    return f"{kind}; a response if {rule}"
