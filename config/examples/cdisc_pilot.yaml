# The CIBIC+ endpoint of the CDISC SDTM/ADaM pilot submission (© CDISC), which is published in the
# GitHub repository cdisc-org/sdtm-adam-pilot-project. Put adsl.xpt and adqscibc.xpt beside this file.
title: CIBIC+ at week 24
data:
  path: adqscibc.xpt
  where: {ANL01FL: Y, DTYPE: null}              # one observed row per visit
  subjects: {path: adsl.xpt, where: {EFFFL: Y}}
  subject: USUBJID
  visit: AVISITN
  visit_label: AVISIT
  arm: TRT01P
  control: Placebo
  outcome: AVAL
scenarios:
  - {name: MMRM, method: observed, analysis: {model: mmrm}}
  - {method: [J2R, LOCF]}
tipping:
  - {name: shift, scenario: J2R, active: {from: -2, to: 2}}
report: {formats: [html, pdf], population: Efficacy population}
