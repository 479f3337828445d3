# Rscript peers.R TASK DATA.csv [FORMULA] prints the seconds that an installed R package takes, and
# its estimate. Loading the package and the data is not timed.
arguments <- commandArgs(trailingOnly = TRUE)
task <- arguments[1]
package <- switch(task, refbasedmi = "RefBasedMI", jackknife = "rbmi", "mmrm")
if (!requireNamespace(package, quietly = TRUE)) quit(status = 3)
trial <- read.csv(arguments[2], stringsAsFactors = TRUE)

refbasedmi <- function() {
  capture.output(stacked <- RefBasedMI::RefBasedMI(
    data = trial, covar = base, depvar = fev, treatvar = treat, idvar = id, timevar = time,
    method = "J2R", reference = 1, M = 1000
  ))
  final <- stacked[stacked$.imp > 0 & stacked$time == 12, ]
  coef(lm(fev ~ factor(treat) + base, final))[[2]]
}

jackknife <- function() {
  trial$PATIENT <- factor(trial$PATIENT)
  trial$VISIT <- factor(trial$VISIT)
  trial$THERAPY <- relevel(trial$THERAPY, "PLACEBO")
  subjects <- unique(trial[c("PATIENT", "THERAPY", "BASVAL")])
  whole <- merge(subjects, data.frame(VISIT = factor(levels(trial$VISIT))))
  whole <- merge(whole, trial[c("PATIENT", "VISIT", "CHANGE")], all.x = TRUE)
  last <- tapply(as.integer(trial$VISIT), trial$PATIENT, max)
  last <- last[last < nlevels(trial$VISIT)]
  events <- data.frame(PATIENT = names(last), VISIT = levels(trial$VISIT)[last + 1], strategy = "JR")
  roles <- function(covariates) {
    rbmi::set_vars("PATIENT", "VISIT", "CHANGE", "THERAPY", covariates)
  }
  fits <- rbmi::draws(
    whole, events, roles(c("BASVAL*VISIT", "THERAPY*VISIT")),
    rbmi::method_condmean(type = "jackknife"), quiet = TRUE
  )
  imputed <- rbmi::impute(fits, c(PLACEBO = "PLACEBO", DRUG = "PLACEBO"))
  rbmi::pool(rbmi::analyse(imputed, vars = roles("BASVAL")))$pars$trt_7$est
}

repeated_measures <- function() {
  model <- as.formula(arguments[3])
  subject <- tail(all.vars(model), 1)
  trial[[subject]] <- factor(trial[[subject]])
  fit <- mmrm::mmrm(model, trial, method = task)
  summary(fit)
  deviance(fit)
}

run <- switch(task, refbasedmi = refbasedmi, jackknife = jackknife, repeated_measures)
seconds <- system.time(estimate <- run())[["elapsed"]]
cat("\n", seconds, format(estimate, digits = 10), "\n")
