# lmer's tests of constant effects beside crossed raters, with Kenward and Roger's correction.

required_packages <- c("lme4", "pbkrtest")

p_values <- function(y, time, subject, rater, x, curves) {
  frame <- data.frame(y = y, time = time, subject = subject, rater = rater, x = x)
  covariates <- names(frame)[-(1:4)]
  random <- c("(time | subject)", if (curves) "(time | rater)" else "(1 | rater)")
  model <- suppressMessages(lme4::lmer(stats::reformulate(c(covariates, "time", random), "y"), frame))
  adjusted <- pbkrtest::vcovAdj(model)
  vapply(1 + seq_along(covariates), function(j) {
    freedom <- pbkrtest::Lb_ddf(diag(nrow(adjusted))[j, ], stats::vcov(model), adjusted)
    2 * stats::pt(-abs(lme4::fixef(model)[[j]]) / sqrt(adjusted[j, j]), freedom)
  }, 0)
}
