# lmer's variances, averaged over the visits, and its predictions of each fold from the others.
# Usage: Rscript grouped.R FILE.csv FORMULA. The file has the columns year and fold.

arguments <- commandArgs(TRUE)
rows <- utils::read.csv(arguments[1])
formula <- stats::as.formula(arguments[2])

fit <- lme4::lmer(formula, rows)
design <- cbind("(Intercept)" = 1, year = rows$year)
variances <- vapply(lme4::VarCorr(fit), function(covariance) {
  own <- design[, rownames(covariance), drop = FALSE]
  mean(rowSums(own %*% covariance * own))
}, 0)

predictions <- numeric(nrow(rows))
for (held_out in split(seq_len(nrow(rows)), rows$fold)) {
  others <- lme4::lmer(formula, rows[-held_out, ])
  predictions[held_out] <- stats::predict(others, rows[held_out, ], allow.new.levels = TRUE)
}
cat(names(variances), "noise\n", variances, stats::sigma(fit)^2, "\n", predictions, "\n")
