# Group lasso, SCAD or MCP on B-splines, a group per covariate, by the grpreg package.
# The penalty and the number of splines are tuned on the shared folds; the rest is grpreg's default.

required_packages <- c("grpreg", "splines")
default_options <- list(penalty = "lasso", n_basis = c(3, 5, 8, 12, 18), path_ratio = NULL)
families <- c("gaussian", "binomial", "poisson")

expanded <- new.env()
sys.source("lib/expanded.R", expanded)

penalty_names <- c(lasso = "grLasso", scad = "grSCAD", mcp = "grMCP")

check_vcm <- function(data, options = default_options) {
  sizes <- c(trials = "trials", exposure = "exposure or offset")
  for (size in names(sizes)) {
    if (any(data[[size]] != 1)) {
      expanded$conditions$unsuitable("grpreg takes no ", sizes[[size]], ". Use 'glmnet-pooled'.")
    }
  }
  expanded$check_expandable(data, expanded$standardised_covariates(data), options$n_basis)
}

fit_vcm <- function(data, options = list()) {
  options <- utils::modifyList(default_options, options)
  check_vcm(data, options)
  penalty <- package_penalty(options)
  path <- expanded$path_argument(options, "lambda.min")
  solve <- function(design, group) {
    tune <- function(...) {
      grpreg::cv.grpreg(
        design, data$y, group,
        family = expanded$response$family_of(data), penalty = penalty, fold = data$folds, ...
      )
    }
    tuned <- do.call(tune, path)
    expanded$warn_at_path_end(tuned$lambda, tuned$lambda.min)
    list(coefficients = stats::coef(tuned), error = min(tuned$cve), penalty = tuned$lambda.min)
  }
  expanded$fit_expanded(data, options$n_basis, expanded$spline_basis, solve)
}

# "MCP" and grpreg's own "grMCP" mean "mcp".
package_penalty <- function(options) {
  options$penalty <- sub("^gr", "", tolower(options$penalty))
  expanded$conditions$check_choice(options, "penalty", names(penalty_names))
  penalty_names[[options$penalty]]
}
