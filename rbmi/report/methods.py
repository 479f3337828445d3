"""The methods section, written from the scenarios that were run, and its references."""

from collections.abc import Callable, Iterator

import numpy as np

from rbmi.analysis.responder import uses_logistic
from rbmi.kernels.covariance import STRUCTURES
from rbmi.models.draw import MODELS
from rbmi.models.fitting import candidates
from rbmi.models.inference import INFERENCES
from rbmi.report.blocks import Paragraph
from rbmi.report.results import Results
from rbmi.report.wording import joined
from rbmi.study.methods import METHODS
from rbmi.study.scenarios import Scenario
from rbmi.study.settings import Analysis, Imputation

REFERENCES = {
    "Barnard and Rubin, 1999": "Barnard J, Rubin DB. Small-sample degrees of freedom with multiple "
    "imputation. Biometrika 1999; 86: 948–955.",
    "Carpenter, Roger and Kenward, 2013": "Carpenter JR, Roger JH, Kenward MG. Analysis of "
    "longitudinal trials with protocol deviation: a framework for relevant, accessible "
    "assumptions, and inference via multiple imputation. Journal of Biopharmaceutical Statistics "
    "2013; 23: 1352–1371.",
    "Kenward and Roger, 1997": "Kenward MG, Roger JH. Small sample inference for fixed effects "
    "from restricted maximum likelihood. Biometrics 1997; 53: 983–997.",
    "Qu and Dai, 2022": "Qu Y, Dai B. Return-to-baseline multiple imputation for missing values in "
    "clinical trials. 2022; arXiv:2111.09423.",
    "von Hippel and Bartlett, 2021": "von Hippel PT, Bartlett JW. Maximum likelihood multiple "
    "imputation: faster imputations and consistent standard errors without posterior draws. "
    "Statistical Science 2021; 36: 400–420.",
    "White, Joseph and Best, 2020": "White I, Joseph R, Best N. A causal modelling framework for "
    "reference-based imputation and tipping point analysis in clinical trials with quantitative "
    "outcome. Journal of Biopharmaceutical Statistics 2020; 30: 334–350.",
    "Wolbers and others, 2022": "Wolbers M and others. Standard and reference-based conditional "
    "mean imputation. Pharmaceutical Statistics 2022; 21: 1246–1257.",
}
_SOURCES = {
    **dict.fromkeys(["J2R", "CR", "CIR", "LMCF"], "Carpenter, Roger and Kenward, 2013"),
    **dict.fromkeys(["jackknife", "bootstrap"], "Wolbers and others, 2022"),
    "Causal": "White, Joseph and Best, 2020",
    "RTB": "Qu and Dai, 2022",
    "bootstrap_mi": "von Hippel and Bartlett, 2021",
}
_POST_EVENT = {
    "condition": "were left out of the fit, conditioned on, and analysed",
    "fit": "entered the fit, and were conditioned on and analysed",
    "discard": "counted as missing",
}
_DF = {
    "kenward_roger": "the Kenward-Roger adjustment (Kenward and Roger, 1997)",
    "kenward_roger_linear": "the linear Kenward-Roger adjustment (Kenward and Roger, 1997)",
    "satterthwaite": "Satterthwaite's degrees of freedom",
}


def methods(results: Results) -> list[Paragraph]:
    modelled = [scenario for scenario in results.scenarios if scenario.assumption.needs_draws]
    texts = [
        _data(results),
        *_by_scenario(results, modelled, _imputation),
        *_by_scenario(results, list(results.scenarios), _analysis),
        *_tipping(results),
    ]
    return [Paragraph(text) for text in texts]


def references(paragraphs: list[Paragraph]) -> list[Paragraph]:
    cited = (key for key in REFERENCES if any(key in paragraph.text for paragraph in paragraphs))
    return [Paragraph(REFERENCES[key]) for key in cited]


def _cited(text: str, name: str) -> str:
    return f"{text} ({_SOURCES[name]})" if name in _SOURCES else text


def _by_scenario(
    results: Results, scenarios: list[Scenario], describe: Callable[[Results, Scenario], str]
) -> Iterator[str]:
    alike: dict[str, list[Scenario]] = {}
    for scenario in scenarios:
        alike.setdefault(describe(results, scenario), []).append(scenario)
    return (f"In {results.which(group)}, {text}" for text, group in alike.items())


def _data(results: Results) -> str:
    trial, columns = results.trial, results.trial.columns
    event = "the visit after the last observed one"
    if columns.event_visit:
        event = f"the visit in column {columns.event_visit}"
    used: dict[str, list[str]] = {}
    for scenario in results.scenarios:
        names = scenario.assumption.methods
        if column := scenario.assumption.method_column:
            given = {text.casefold().replace("jr", "j2r") for text in trial.labels(column)}
            names = names[:-1] + [name for name in METHODS if name.casefold() in given]
        for name in names:
            titles = used.setdefault(_SOURCES.get(name, ""), [])
            titles += [] if METHODS[name].title in titles else [METHODS[name].title]
    listed = "; ".join(
        joined(titles) + (f" ({source})" if source else "") for source, titles in used.items()
    )
    return (
        f"The outcome is {columns.outcome}, at {len(trial.visits)} visits, in "
        f"{len(trial.subjects)} subjects. Each arm is compared with {results.arm(0)}. A subject's "
        f"intercurrent event first affects {event}. The methods are: {listed}. Tests are "
        "two-sided, with no adjustment for multiplicity."
    )


def _adjusted(results: Results, names: tuple[str, ...] | None) -> list[str]:
    columns = results.trial.columns
    named = map(results.trial.column, columns.covariates if names is None else names)
    return list(dict.fromkeys(filter(None, [columns.baseline, *named])))


def _mmrm(results: Results, settings: Imputation | Analysis, names: list[str]) -> str:
    by_visit = (
        _adjusted(results, ())
        if settings.by_visit is None
        else [*map(results.trial.column, settings.by_visit)]
    )
    terms = ["arm by visit", *(f"{name} by visit" if name in by_visit else name for name in names)]
    titles = [STRUCTURES[name][0] for name in candidates(settings.covariance)]
    chosen = titles[0] if len(titles) == 1 else f"the first to converge of {joined(titles)}"
    each = " in each arm" if settings.covariance_by_arm else ""
    return f"Its fixed effects were {joined(terms)}, and its covariance{each} was {chosen}."


def _imputation(results: Results, scenario: Scenario) -> str:
    settings, names = scenario.imputation, _adjusted(results, None)
    kind, sets = INFERENCES[settings.inference], results.facts[scenario.name]["data_sets"]
    terms = f"Its covariates were {joined(names)}." if names else "It had no covariates."
    if settings.model == "mmrm":
        terms = _mmrm(results, settings, names)
    text = f"missing values were imputed from {MODELS[settings.model]}. {terms} "
    text += f"Inference was by {_cited(kind.title, settings.inference)}, on {sets:,} data sets"
    text += "." if settings.inference == "jackknife" else f", with seed {settings.seed}."
    if settings.inference == "bayes":
        text += f" The prior was the {settings.prior.replace('j', 'J')} prior."
    if kind.resampling == "bootstrap":
        text += " Bootstrap samples were drawn within arm."
    if kind.pooling == "rubin" and scenario.analysis.pooling_df == "barnard_rubin":
        text += " Degrees of freedom allow for the sample's size (Barnard and Rubin, 1999)."
    if (results.trial.after_event & ~np.isnan(results.trial.outcome)).any():
        text += f" Outcomes observed after the event {_POST_EVENT[settings.post_event]}."
    own = METHODS[scenario.assumption.method or "MAR"]
    gaps = "imputed as missing at random" if own.modelled else f"filled by {own.title}"
    return f"{text} Gaps before the event were {gaps}."


def _analysis(results: Results, scenario: Scenario) -> str:
    settings, names = scenario.analysis, _adjusted(results, scenario.analysis.covariates)
    lsmeans = "LS means average the predictions over all analysed subjects."
    if settings.model == "ancova":
        return f"each visit was analysed by ANCOVA on {joined(['arm', *names])}. {lsmeans}"
    if settings.model == "mmrm":
        kind = INFERENCES[scenario.imputation.inference]
        df = "" if kind.analyses_samples else f", with {_DF[settings.df]}"
        return (
            f"the analysis was an MMRM, fitted by REML{df}. {_mmrm(results, settings, names)} "
            f"{lsmeans}"
        )
    when = (
        "from the observed values"
        if scenario.assumption.method == "observed"
        else "after imputation"
    )
    text = f"responses were derived {when}. Proportions and risk differences are unadjusted."
    if uses_logistic(results.trial.columns, settings):
        terms = joined(list(dict.fromkeys(["arm", *names, *settings.strata])))
        text += f" Odds ratios and Wald tests are from a logistic regression on {terms}."
    else:
        strata = f"strata of {joined(list(settings.strata))}" if settings.strata else "one stratum"
        test = "Cochran-Mantel-Haenszel test, with no continuity correction,"
        if INFERENCES[scenario.imputation.inference].analyses_samples:
            test = "test, from their bootstrap standard error,"
        text += f" Mantel-Haenszel odds ratios and the {test} are over {strata}."
    pooled = " Odds ratios were pooled on the log scale." if scenario.assumption.needs_draws else ""
    return text + pooled


def _tipping(results: Results) -> Iterator[str]:
    if any(not scan.causal for scan, _ in results.scans):
        yield (
            "In a scan of shifts, a constant is added to the imputed values from the event on, "
            "in the compared arm or in control. Tipping points are solved for, not read off the "
            "grid."
        )
    if any(scan.causal for scan, _ in results.scans):
        yield (
            "In a scan of the causal model (White, Joseph and Best, 2020), subjects keep a share "
            "k0 of the effect that they had before the event, multiplied by k1 for each unit of "
            "time. If its scenario uses the causal model, the scan moves those subjects alone. "
            "Otherwise that model replaces the scenario's method, and exceptions by reason stay."
        )
