# What clubSandwich and geepack give for the models that gee fits, with parabolas as curves.
# `rows` is a list of subject, cluster, time, y, and the matrix covariates, sorted by subject.

is_installed <- function(package) as.numeric(requireNamespace(package, quietly = TRUE))

# The design: each covariate, after the intercept, times each of 1, time and its square.
parabola_design <- function(rows) {
  powers <- cbind(1, stats::poly(rows$time, 2))
  columns <- cbind(1, rows$covariates)
  do.call(cbind, lapply(seq_len(ncol(columns)), function(j) columns[, j] * powers))
}

# The weights of those columns that give the mean of covariate j's curve over the visits.
# Orthogonal polynomials have mean zero, so that is its first coefficient.
average_place <- function(j) 3 * j + 1

# Least squares with CR2 errors: a row of estimate, error and degrees of freedom per covariate.
# With `fixed`, each subject has its own level.
cr2_averages <- function(rows, wanted, fixed) {
  design <- parabola_design(rows)
  colnames(design) <- paste0("c", seq_len(ncol(design)))
  frame <- data.frame(y = rows$y, subject = factor(rows$subject), design)
  right <- c("0", if (fixed) "subject", colnames(design))
  fit <- stats::lm(stats::reformulate(right, "y"), frame)
  tests <- clubSandwich::coef_test(
    fit, "CR2",
    cluster = rows$cluster, coefs = colnames(design)[average_place(wanted)]
  )
  cbind(tests$beta, tests$SE, tests$df_Satt)
}

# The averages, and then the correlation, under an exchangeable working correlation.
exchangeable_averages <- function(rows) {
  design <- parabola_design(rows)
  fit <- geepack::geese.fit(
    design, rows$y, rows$subject,
    corstr = "exchangeable", control = geepack::geese.control(epsilon = 1e-12, maxit = 200)
  )
  unname(c(fit$beta[average_place(seq_len(ncol(rows$covariates)))], fit$alpha))
}
