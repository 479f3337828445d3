# The acupuncture trial of the R package RefBasedMI (MRC Clinical Trials Unit at UCL), on CRAN. Save
# its data beside this file, in R: write.csv(RefBasedMI::acupuncture, "acupuncture.csv", row.names = FALSE)
title: Headache score at month 12
data:
  path: acupuncture.csv
  subject: id
  visit: time
  arm: treat
  control: 1
  outcome: head
  baseline: head_base
  covariates: [sex]
scenarios:
  - {name: causal, method: Causal, k0: 1, k1: 0.5}
  - {method: [MAR, J2R, CR, CIR, LMCF]}
