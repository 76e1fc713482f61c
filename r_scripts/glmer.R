# The textbook mixed model, by lme4: a natural spline for the mean curve, each covariate with its
# interaction with time, and a random intercept. Nothing is penalised or tuned. The bands are
# Wald's, from draws of the normal distribution with the coefficients' covariance.

required_packages <- c("lme4", "splines")
default_options <- list(
  n_basis = 2, mean_basis = 5, random = "intercept", n_nodes = 15, bands = TRUE
)
uses_clusters <- TRUE
takes_groups <- TRUE
families <- c("gaussian", "binomial", "poisson", "negative-binomial")
takes_weights <- TRUE
predicts_from_draws <- TRUE

normal <- new.env()
sys.source("lib/normal_posterior.R", normal)
expanded <- normal$expanded
conditions <- normal$conditions
groups <- expanded$groups

most_coefficients <- 70 # lme4 searches over all of them without derivatives

check_vcm <- function(data, options = default_options) {
  for (name in c("n_basis", "mean_basis", "n_nodes")) conditions$check_count(options, name)
  conditions$check_choice(options, "random", c("intercept", "slope"))
  conditions$check_choice(options, "bands", c(TRUE, FALSE))
  covariates <- expanded$standardised_covariates(data)
  sizes <- ifelse(is_constant(data, covariates), 1, options$n_basis)
  n_coefficients <- options$mean_basis + sum(sizes)
  if (n_coefficients > most_coefficients) {
    conditions$unsuitable(
      "glmer would need ", n_coefficients, " coefficients, and suits up to ", most_coefficients,
      ". Choose fewer covariates, or use a method that selects, such as 'joint'."
    )
  }
  if (max(data$subject) < 3 || max(data$subject) == length(data$y)) {
    conditions$unsuitable("glmer needs 3 subjects, and some with more than one visit.")
  }
  if (identical(data$family, "negative-binomial") && any(data$weights != data$weights[1])) {
    conditions$unsuitable(
      "glmer takes no weights with a negative binomial response, since lme4's glmer.nb gives ",
      "wrong estimates with them. Leave the weights out, or use 'mgcv' or 'joint'."
    )
  }
  normal$check_rank(covariates, data, "glmer")
}

fit_vcm <- function(data, options = list()) {
  options <- utils::modifyList(default_options, options)
  check_vcm(data, options)
  covariates <- expanded$standardised_covariates(data)
  bases <- lapply(options[c("mean_basis", "n_basis")], natural_basis, u = data$u)
  blocks <- lapply(asplit(covariates$values, 2), \(values) bases$n_basis(data$u) * c(values))
  design <- do.call(cbind, c(list(bases$mean_basis(data$u)), blocks))
  # Of each block, a term that does not change with time has only the first column.
  on_grid <- lapply(bases, \(basis) basis(data$grid_u))
  sizes <- vapply(on_grid, ncol, 0)
  free <- c(rep(TRUE, sizes[1]), outer(seq_len(sizes[2]) == 1, !is_constant(data, covariates), "|"))
  design <- design[, free, drop = FALSE]
  decomposition <- qr(design)
  if (decomposition$rank < ncol(design)) {
    conditions$unsuitable("glmer cannot tell some covariate from time itself. Leave it out.")
  }
  # lme4's optimisers converge far better on orthonormal columns, which span the same model.
  root <- qr.R(decomposition)
  turn <- backsolve(root, diag(root[1, 1], ncol(design)))
  # lme4 starts from coefficients of zero, and can fail where the exposure's unit puts them far off.
  level <- expanded$response$overall_level(data)
  model <- fit_model(cbind(1, design %*% turn[, -1]), data, options, level)

  # Every curve is held in both bases side by side, with zeros in the one that is not its own.
  of_mean <- rep(c(TRUE, FALSE), sizes)
  spread <- diag(length(of_mean) * (1 + length(blocks)))
  spread <- spread[, which(c(of_mean, rep(!of_mean, length(blocks))))[free], drop = FALSE] %*% turn
  posterior <- list(
    basis = do.call(cbind, on_grid), mean = drop(spread %*% lme4::fixef(model)),
    root = spread %*% t(chol(as.matrix(stats::vcov(model))))
  )
  posterior$mean[1] <- posterior$mean[1] + level
  posterior$groups <- function(noise) group_draws(model, data, noise)
  errors <- random_part(model, data)
  details <- list(intercept_sd = sqrt(sum(errors$effect_root[1, ]^2)))
  if (data$family == "negative-binomial") details$dispersion <- errors$noise
  normal$report(posterior, covariates, data, details, if (options$bands) errors)
}

is_constant <- function(data, covariates) (1 + covariates$kept) %in% data$constant

# A function from times to a constant and natural splines: a line for `size` 2.
natural_basis <- function(u, size) {
  size <- min(size, length(unique(u)))
  fitted <- if (size > 1) splines::ns(unique(u), df = size - 1)
  function(times) cbind(rep(1, length(times)), if (size > 1) stats::predict(fitted, times))
}

# Adaptive quadrature where lme4 has it, for one random intercept: Laplace's approximation, its
# default, is biased for binary responses with few visits.
fit_model <- function(design, data, options, level) {
  given <- expanded$response$for_glm(data)
  given$offset <- given$offset + level
  frame <- data.frame(given[c("y", "weights", "offset")], u = data$u, id = factor(data$subject))
  names(frame)[2:3] <- c("weight", "log_exposure")
  frame$design <- design
  frame$cluster <- factor(data$cluster)
  clustered <- !nlevels(frame$cluster) %in% c(1, nlevels(frame$id))
  factors <- c("id", if (clustered && !groups$include_clusters(data)) "cluster")
  sloped <- c(rep(options$random == "slope", length(factors)), groups$have_curves(data))
  frame[names(groups$factors(data))] <- groups$factors(data)
  factors <- c(factors, names(groups$factors(data)))
  random <- sprintf("(%s | %s)", c("1", "1 + u")[1 + sloped], factors)
  formula <- stats::reformulate(c("0", "design", "offset(log_exposure)", random), "y")
  arguments <- list(formula = formula, data = frame, weights = frame$weight)
  if (data$family == "gaussian") {
    return(do.call(lme4::lmer, arguments))
  }
  # With quadrature lme4's likelihood lacks a term in the dispersion, which glmer.nb then misjudges.
  adaptive <- identical(random, "(1 | id)") && !is.null(given$family)
  arguments$nAGQ <- if (adaptive) options$n_nodes else 1
  arguments$control <- lme4::glmerControl(optimizer = "bobyqa", tolPwrss = 1e-10)
  arguments$family <- given$family
  if (!is.null(given$family)) {
    return(do.call(lme4::glmer, arguments))
  }
  # glmer.nb looks for lme4's functions on the search path, which others must find as it was.
  if (!"lme4" %in% .packages()) {
    attachNamespace("lme4")
    on.exit(detach("package:lme4"))
  }
  do.call(lme4::glmer.nb, arguments)
}

# The noise or the dispersion, and the random lines of a new subject and of its cluster.
random_part <- function(model, data) {
  lines <- random_lines(model, c("id", "cluster"), data$grid_u)
  size <- if (data$family == "negative-binomial") lme4::getME(model, "glmer.nb.theta")
  list(
    noise = if (is.null(size)) stats::sigma(model)^2 else 1 / size,
    effect_basis = lines$basis, effect_root = lines$root
  )
}

# Of the sum of these factors' random effects.
random_lines <- function(model, factors, grid) {
  own <- lme4::VarCorr(model)
  own <- lapply(own[names(own) %in% factors], \(one) unclass(one)[, , drop = FALSE])
  parts <- eigen(Reduce(`+`, own), symmetric = TRUE)
  list(
    basis = cbind(1, grid)[, seq_along(parts$values), drop = FALSE],
    root = parts$vectors %*% diag(sqrt(pmax(parts$values, 0)), length(parts$values))
  )
}

# The groups' effects given each draw of the coefficients, which `noise` made. They are normal, with
# the factor L and the cross term RZX of lme4's own equations (Bates and others, 2015).
group_draws <- function(model, data, noise) {
  part <- function(name) lme4::getME(model, name)
  moved <- part("RZX") %*% crossprod(chol(as.matrix(stats::vcov(model))), noise)
  own <- stats::sigma(model) * normal$normal_pairs(nrow(moved), ncol(moved))
  apart <- Matrix::solve(part("L"), own - moved, system = "Lt")
  apart <- Matrix::solve(part("L"), apart, system = "Pt")
  effects <- as.matrix(part("Lambda") %*% (part("u") + apart))
  lapply(names(groups$factors(data)), function(name) {
    ends <- part("Gp")[match(name, names(part("cnms"))) + 0:1]
    lines <- random_lines(model, name, data$grid_u)
    shape <- c(ncol(lines$basis), diff(ends) / ncol(lines$basis), ncol(noise))
    c(lines, list(effects = array(effects[(ends[1] + 1):ends[2], ], shape)))
  })
}
