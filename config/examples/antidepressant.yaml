# The antidepressant trial of the R package RefBasedMI (MRC Clinical Trials Unit at UCL), on CRAN.
# Save its data beside this file, in R:
#   write.csv(RefBasedMI::antidepressant, "antidepressant.csv", row.names = FALSE)
title: HAMD-17 at the last visit
data:
  path: antidepressant.csv
  subject: PATIENT.NUMBER
  visit: VISIT.NUMBER
  arm: TREATMENT.NAME
  control: 2                  # arm 1 is the drug
  outcome: HAMD17.TOTAL
  baseline: basval
  covariates: [PATIENT.SEX, POOLED.INVESTIGATOR]
  categorical: [POOLED.INVESTIGATOR]
imputation: {prior: ridge}
scenarios:
  - name: per subject
    method_column: methodcol
    reference_column: referencecol
    k0: 1                     # for the subjects whose method is Causal
    k1: 0.5
    delta: {values: 3, lag: [1, 0, 0, 0]}
  - {method: [MAR, J2R]}
