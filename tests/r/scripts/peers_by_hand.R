# The peers as their manuals would have a user call them: fitted values from a formula.

expanded_design <- function(data) {
  knots <- stats::quantile(unique(data$u), 0.5)
  basis <- splines::bs(data$u, knots = knots, intercept = TRUE)
  columns <- list(basis = basis, covariates = scale(cbind(data$x[data$subject, ], data$z)))
  cbind(basis[, -1], stats::model.matrix(~ 0 + basis:covariates, columns))
}

groups <- function(design) c(rep(0, 4), rep(seq_len((ncol(design) - 4) / 5), each = 5))

by_grpreg <- function(data, penalty) {
  design <- expanded_design(data)
  tuned <- grpreg::cv.grpreg(design, data$y, groups(design), penalty = penalty, fold = data$folds)
  stats::predict(tuned, design)
}

by_glmnet <- function(data) {
  design <- expanded_design(data)
  weights <- 1 * (groups(design) > 0)
  tuned <- glmnet::cv.glmnet(design, data$y, foldid = data$folds, penalty.factor = weights)
  drop(stats::predict(tuned, design, s = "lambda.min"))
}

# The curve of z and its standard error, from the raw columns and without discretising them.
by_mgcv <- function(data, times) {
  frame <- data.frame(y = data$y, u = data$u, id = factor(data$subject), z = data$z[, 1])
  model <- suppressWarnings(mgcv::bam(
    y ~ s(u) + s(u, by = z) + s(u, id, bs = "fs", k = 3), data = frame
  ))
  at <- data.frame(u = times, z = 1, id = frame$id[1])
  terms <- mgcv::predict.gam(model, at, type = "terms", se.fit = TRUE, unconditional = TRUE)
  list(estimate = terms$fit[, "s(u):z"], error = terms$se.fit[, "s(u):z"])
}
