"""A tipping scan's finding in plain words."""

from rbmi.data.trial import Trial
from rbmi.rounding import decimals_for, fixed, p_is
from rbmi.study.settings import Analysis, Scan
from rbmi.tipping.result import Crossing, Finding


def in_words(
    finding: Finding, corner: tuple[float, float], trial: Trial, scan: Scan, settings: Analysis
) -> str:
    """`corner` is the estimate and p-value of one cell of the grid."""
    alpha, null = 1 - settings.confidence, float(settings.model == "responder")

    def significant_at(estimate: float) -> str:
        turned = (estimate - null) * (finding.estimate - null) < 0
        return "significant in the opposite direction" if turned else "significant"

    significant = finding.p_value < alpha
    start = "With no shift"
    if scan.causal:
        start = "Under the causal model at k0 = {k0:g} and k1 = {k1:g}".format(**finding.start)
    state = "is significant" if significant else "is not significant to begin with"
    sentences = [
        f"{start}, arm {finding.arm} against arm {trial.arms[0]} {state} ({p_is(finding.p_value)})."
    ]
    for crossing in finding.crossings:
        gained = f"It becomes {significant_at(crossing.estimate)}"
        change = "Significance is lost" if significant else gained
        sentences.append(f"{change} at {_place(crossing, finding, trial, settings)}.")
    if not finding.tips:
        throughout = significant_at(corner[0]) if corner[1] < alpha else "not significant"
        sentences.append(
            "There is no tipping point in the range that was scanned: throughout it, the result "
            f"is {throughout}."
        )
    elif not finding.crossings:
        sentences.append("The boundary is reached in this range only when both parameters move.")
    return " ".join(sentences)


def _place(crossing: Crossing, finding: Finding, trial: Trial, settings: Analysis) -> str:
    if crossing.parameter in ("k0", "k1"):
        return f"{crossing.parameter} = {crossing.text(finding.sd)}"
    decimals, size = decimals_for(finding.sd / 10), abs(crossing.value)
    arm = finding.arm if crossing.parameter == "active" else trial.arms[0]
    measures = (
        [f"{fixed(size / finding.sd, 2)} standard deviations of the outcome"] if finding.sd else []
    )
    if settings.model != "responder" and finding.estimate:
        measures.insert(0, f"{fixed(size / abs(finding.estimate), 2)} times the treatment effect")
    place = (
        f"a shift of {crossing.text(finding.sd)} in arm {arm}, which is {' and '.join(measures)}"
    )
    if crossing.dropout_mean is None or crossing.completer_mean is None:
        return place
    return (
        f"{place}. The mean of its {crossing.dropouts} dropouts would then be "
        f"{fixed(crossing.dropout_mean + crossing.value, decimals)}, against "
        f"{fixed(crossing.completer_mean, decimals)} for its observed subjects"
    )
