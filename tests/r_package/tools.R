# nolint start: object_usage_linter. The package is installed only for the test.
# R's general tools on a fit, against the same tools on lm() and against the fit's own answers.
# The argument names the part to run.

library(vcmbridge)
near <- function(a, b, tolerance = 1e-6) {
  stopifnot(length(a) > 0, all.equal(unname(c(a)), unname(c(b)), tolerance = tolerance))
}
refusal <- function(code) tryCatch(code, VcmError = conditionMessage)

set.seed(1)
rows <- expand.grid(week = c(0, 2, 6), id = 1:60)
rows$arm <- factor(c("usual", "low", "high")[1 + rows$id %% 3], c("usual", "low", "high"))
rows$age <- stats::runif(60, 30, 70)[rows$id]
rows$y <- stats::rnorm(60)[rows$id] + stats::rnorm(180) + rows$age * (rows$arm == "high") / 50
rows <- rows[sample(180, 165), ]
fit <- vcm_fit(y ~ arm * age, rows, "id", "week", "gee", working = "independence", n_basis = 3)
plain <- stats::lm(y ~ factor(week) * arm * age, rows)
differences <- vcm_differences(fit, "arm", at = list(age = 40))

own <- function() {
  constant <- vcm_fit(
    y ~ arm * age, rows, "id", "week", "gee",
    working = "independence", n_basis = 1
  )
  pooled <- stats::lm(y ~ arm * age, rows)
  robust <- as.matrix(clubSandwich::vcovCR(pooled, rows$id, "CR2"))
  near(vcov(constant), robust)
  found <- predict(constant, rows, se.fit = TRUE)
  columns <- stats::model.matrix(pooled)
  near(found$fit, fitted(pooled))
  near(found$se.fit, sqrt(rowSums(columns %*% robust * columns)))
  near(anova(fit)["arm:age", "Pr(>F)"], vcm_test(fit, "arm:age")$p.value)
  stopifnot(grepl("loo", refusal(AIC(fit))), grepl("loo", refusal(anova(fit, constant))))

  joint <- vcm_fit(y ~ arm + age, rows, "id", "week")
  visits <- table(rows$week)
  curves <- coef(joint, times = c(0, 2, 6))
  near(c(visits) %*% curves / sum(visits), coef(joint))
  near(curves[, "arm[low]"], vcm_differences(joint, "arm")$estimate[1:3])
  draws <- posterior::as_draws(joint, 2, c("(Intercept)", "age"))
  row <- data.frame(week = 2, arm = "usual", age = 40)
  near(predict(joint, row, se.fit = TRUE)$se.fit, stats::sd(draws[, , 1] + 40 * draws[, , 2]))
  augmented <- generics::augment(joint)
  near(augmented$.fitted + augmented$.resid, rows$y)
  stopifnot(identical(augmented$arm, rows$arm), generics::glance(joint)$n.subjects == 60)
  near(generics::glance(joint)$sigma^2, vcm_variances(joint)$variance[2])
  grDevices::pdf(NULL)
  plot(joint, "arm", "means")
  stopifnot(grepl("toprule", vcm_means_latex(joint, "arm")))

  rows$age[1] <- NA
  advice <- refusal(vcm_fit(y ~ age, rows, "id", "week"))
  stopifnot(!grepl("--", advice), grepl("reading = list(", advice, fixed = TRUE))
}

with_emmeans <- function() {
  grid <- function(model) emmeans::emmeans(model, ~ arm | week, at = list(age = 40))
  near(summary(grid(fit))$emmean, summary(grid(plain))$emmean)
  found <- summary(graphics::pairs(grid(fit), reverse = TRUE))
  found <- found[found$contrast == "high - usual", c("estimate", "SE")]
  near(unlist(found), unlist(differences[differences$level == "high", c("estimate", "se")]))
}

with_marginaleffects <- function() {
  compared <- function(model) {
    marginaleffects::avg_comparisons(model, variables = "arm", newdata = rows)$estimate
  }
  near(compared(fit), compared(plain))
  row <- data.frame(week = 6, arm = rows$arm[1], age = 40)
  found <- marginaleffects::comparisons(fit, variables = "arm", newdata = row)
  near(sort(found$std.error), sort(differences$se[differences$time == 6]), 1e-4)
  near(marginaleffects::predictions(fit)$estimate, fitted(plain))
}

get(commandArgs(TRUE))()
cat("They agree.")
# nolint end
