# The lasso on the basis-expanded rows, as if they were independent: no random effects.
# The penalty and the basis's size are tuned on the shared folds; the rest is glmnet's default.

required_packages <- c("glmnet", "splines")
default_options <- list(basis = "fourier", n_basis = c(3, 5, 7, 11, 17), path_ratio = NULL)
families <- c("gaussian", "binomial", "poisson", "negative-binomial")
takes_weights <- TRUE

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
  state <- new.env()
  solve <- function(design, group) {
    given <- response_arguments(data)
    tune <- function(...) {
      glmnet::cv.glmnet(design, foldid = data$folds, penalty.factor = as.numeric(group > 0), ...)
    }
    if (is.null(given$family)) {
      if (is.null(state$family)) state$family <- pilot_family(tune, design, given)
      given$family <- state$family
    }
    tuned <- do.call(tune, c(given, path))
    expanded$warn_at_path_end(tuned$lambda, tuned$lambda.min)
    coefficients <- as.numeric(stats::coef(tuned, s = "lambda.min"))
    list(coefficients = coefficients, error = min(tuned$cvm), penalty = tuned$lambda.min)
  }
  result <- expanded$fit_expanded(data, options$n_basis, bases[[options$basis]], solve)
  result$details$dispersion <- state$family$dispersion
  result
}

# glmnet's quick solvers take a family by its name, and successes beside failures. The binomial one
# can loop for ever on an offset, so the general solver, which takes a family object, fits that.
response_arguments <- function(data) {
  given <- expanded$response$for_glm(data)
  family <- given$family$family
  offset <- if (any(given$offset != 0)) given$offset
  if (identical(family, "binomial")) {
    if (is.null(offset)) {
      given$y <- cbind(1 - given$y, given$y)
    } else {
      family <- stats::quasibinomial()
    }
  }
  list(y = given$y, family = family, weights = given$weights, offset = offset)
}

# glmnet estimates no dispersion. It is the likeliest about the first Poisson fit, and then stays,
# so that the sizes of the basis are compared by one deviance.
pilot_family <- function(tune, design, given) {
  given$family <- "poisson"
  link <- stats::predict(do.call(tune, given), design, s = "lambda.min", newoffset = given$offset)
  expanded$response$negative_binomial(given$y, exp(drop(link)), given$weights)
}
