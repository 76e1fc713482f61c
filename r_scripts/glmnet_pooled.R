# The lasso on the basis-expanded rows, as if they were independent: no random effects.
# The penalty and the basis's size are tuned on the shared folds; the rest is glmnet's default.

required_packages <- c("glmnet", "splines")
default_options <- list(basis = "fourier", n_basis = c(3, 5, 7, 11, 17), path_ratio = NULL)

expanded <- new.env()
sys.source("lib/expanded.R", expanded)
paper <- new.env()
sys.source("lib/paper/bases.R", paper)

bases <- list(
  fourier = function(u, size) function(times) paper$fourier_basis(times, size),
  spline = expanded$spline_basis
)

check_vcm <- function(data, options = default_options) {
  expanded$check_expandable(data, expanded$standardised_covariates(data), options$n_basis)
}

fit_vcm <- function(data, options = list()) {
  options <- utils::modifyList(default_options, options)
  expanded$conditions$check_choice(options, "basis", names(bases))
  path <- expanded$path_argument(options, "lambda.min.ratio")
  solve <- function(design, group) {
    tune <- function(...) {
      weights <- as.numeric(group > 0)
      glmnet::cv.glmnet(design, data$y, foldid = data$folds, penalty.factor = weights, ...)
    }
    tuned <- do.call(tune, path)
    expanded$warn_at_path_end(tuned$lambda, tuned$lambda.min)
    coefficients <- as.numeric(stats::coef(tuned, s = "lambda.min"))
    list(coefficients = coefficients, error = min(tuned$cvm), penalty = tuned$lambda.min)
  }
  expanded$fit_expanded(data, options$n_basis, bases[[options$basis]], solve)
}
