# Chen, Goldsmith and Ogden's refund::fosr.vs: a group penalty on splines, in turns with an estimate
# of the subjects' covariance. It draws its own folds for the penalty, and takes none from outside.

required_packages <- "refund"
default_options <- list(penalty = "mcp", n_basis = 10, max_rounds = 100)

units <- new.env()
sys.source("lib/standard_units.R", units)
conditions <- units$conditions

package_methods <- c(mcp = "grMCP", scad = "grSCAD", lasso = "grLasso", none = "ls")

check_vcm <- function(data, options = default_options) {
  conditions$check_choice(options, "penalty", names(package_methods))
  conditions$check_count(options, "n_basis", least = 4)
  conditions$check_count(options, "max_rounds")
  # The package would drop every subject with a gap, and say nothing.
  units$check_grid(data, "fosr.vs", least_share = 1)
  units$check_panel(data, "fosr.vs", fewest_times = 4)
  n_terms <- length(units$standardise(data)$positions)
  if (n_terms >= max(data$subject)) {
    conditions$unsuitable(
      "fosr.vs needs more subjects than terms, or its covariance is singular. This panel has ",
      max(data$subject), " subjects and ", n_terms, " terms. Use fewer covariates, or 'fosr'."
    )
  }
  conditions$require_memory(
    8 * 8 * length(data$y) * n_terms * options$n_basis, "fosr.vs's design", "Lower n_basis."
  )
}

fit_vcm <- function(data, options = list()) {
  options <- utils::modifyList(default_options, options)
  check_vcm(data, options)
  standard <- units$standardise(data)
  wide <- units$wide_layout(standard)
  gaps <- diff(wide$times)
  if (max(gaps) > 1.5 * min(gaps)) {
    warning("fosr.vs smooths as if the times were evenly spaced, and these are not.")
  }
  frame <- stats::setNames(data.frame(wide$x), standard$labels)
  frame$y <- wide$y
  size <- min(options$n_basis, length(wide$times))
  fit <- refund::fosr.vs(
    stats::reformulate(standard$labels, "y"), data = frame, nbasis = size,
    method = package_methods[[options$penalty]], max.iter_num = options$max_rounds
  )
  values <- units$in_user_units(t(fit$coefficients), standard)
  curves <- units$spline_through(wide$times, data$grid_u) %*% values
  list(curves = curves, details = list(n_basis = size))
}
