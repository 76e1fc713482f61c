# cv.glmnet at its default tolerance, looped over responses, on given folds and penalties.

required_packages <- "glmnet"

# `penalties` has a row per response. Returns a row of coefficients for each, and its choice.
cv_glmnet <- function(x, responses, folds, penalties, intercept) {
  fits <- lapply(seq_len(ncol(responses)), function(k) {
    glmnet::cv.glmnet(
      x, responses[, k],
      foldid = folds, lambda = penalties[k, ], standardize = FALSE, intercept = intercept
    )
  })
  slopes <- function(fit) as.numeric(stats::coef(fit, s = "lambda.min"))[-1]
  list(
    coefficients = t(vapply(fits, slopes, numeric(ncol(x)))),
    chosen = vapply(fits, function(fit) fit$lambda.min, 0)
  )
}
