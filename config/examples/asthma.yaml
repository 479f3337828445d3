# The asthma trial of the R package RefBasedMI (MRC Clinical Trials Unit at UCL), on CRAN.
# Save its data beside this file, in R: write.csv(RefBasedMI::asthma, "asthma.csv", row.names = FALSE)
title: FEV1 at week 12
data:
  path: asthma.csv
  subject: id
  visit: time
  arm: treat
  control: 1
  outcome: fev
  baseline: base
scenarios:
  - {name: primary, method: J2R}
  - {method: [MAR, CR, CIR, LMCF]}
  - {name: reference 2, method: J2R, reference: 2}
  - {name: ridge with delta, method: J2R, delta: {values: [0.5, 0.5, 1, 1]}, imputation: {prior: ridge}}
tipping:
  - {name: shift, scenario: primary, active: {from: -0.5, to: 0.1, steps: 31}}
