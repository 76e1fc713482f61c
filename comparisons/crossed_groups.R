# lmer's tests of constant effects beside crossed raters.

required_packages <- c("lme4", "pbkrtest")

# With few raters they have Kenward and Roger's correction, and otherwise they are Wald's.
p_values <- function(y, time, subject, rater, x, curves) {
  frame <- data.frame(y = y, time = time, subject = subject, rater = rater, x = x)
  covariates <- names(frame)[-(1:4)]
  random <- c("(time | subject)", if (curves) "(time | rater)" else "(1 | rater)")
  formula <- stats::reformulate(c(covariates, "time", random), "y")
  model <- suppressMessages(lme4::lmer(formula, frame))
  few <- max(rater) < 100
  plain <- stats::vcov(model)
  adjusted <- if (few) pbkrtest::vcovAdj(model) else plain
  vapply(1 + seq_along(covariates), function(j) {
    freedom <- if (few) pbkrtest::Lb_ddf(diag(nrow(plain))[j, ], plain, adjusted) else Inf
    2 * stats::pt(-abs(lme4::fixef(model)[[j]]) / sqrt(adjusted[j, j]), freedom)
  }, 0)
}
