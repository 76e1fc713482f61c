# A penalised spline per term and a random smooth per subject, by mgcv, for few covariates.
# Smoothness is chosen by REML, as mgcv's author advises, so the folds are not used. The bands are
# mgcv's Bayesian ones, from draws of its Gaussian posterior, widened for the choice of smoothness.

required_packages <- "mgcv"
default_options <- list(n_basis = 10, subject_basis = 5, select = FALSE, bands = TRUE)
uses_clusters <- TRUE
takes_groups <- TRUE
families <- c("gaussian", "binomial", "poisson", "negative-binomial")
takes_weights <- TRUE
predicts_from_draws <- TRUE

expanded <- new.env()
sys.source("lib/expanded.R", expanded)
conditions <- expanded$conditions
response <- expanded$response
groups <- expanded$groups
normal <- new.env()
sys.source("lib/normal_posterior.R", normal)
forms <- new.env()
sys.source("lib/term_forms.R", forms)

most_covariates <- 30
most_coefficients <- 4000 # time grows with the cube of their number

check_vcm <- function(data, options = default_options) {
  conditions$check_count(options, "n_basis", least = 3)
  conditions$check_count(options, "subject_basis")
  for (name in c("select", "bands")) conditions$check_choice(options, name, c(TRUE, FALSE))
  check_suitable(data, expanded$standardised_covariates(data), basis_sizes(data, options))
}

# mgcv fails where a smooth has more functions than there are distinct times.
basis_sizes <- function(data, options) {
  pmin(c(options$n_basis, options$subject_basis), length(unique(data$u)))
}

# The number of clusters, or 0 where no two subjects share one, or they are a grouping.
count_clusters <- function(data) {
  n_clusters <- length(unique(data$cluster))
  shared <- n_clusters > 1 && n_clusters < max(data$subject) && !groups$include_clusters(data)
  if (shared) n_clusters else 0
}

# The number of functions in the random smooth of each grouping's groups.
group_sizes <- function(data, sizes) ifelse(groups$have_curves(data), max(2, sizes[2]), 1)

fit_vcm <- function(data, options = list()) {
  options <- utils::modifyList(default_options, options)
  check_vcm(data, options)
  covariates <- expanded$standardised_covariates(data)
  sizes <- basis_sizes(data, options)

  # Columns get names of our own, so the user's text never enters a formula.
  given <- response$for_glm(data)
  terms <- forms$model_terms(data, covariates)
  frame <- data.frame(y = given$y, u = data$u, subject = factor(data$subject), terms$variables)
  if (count_clusters(data) > 0) frame$cluster <- factor(data$cluster)
  of_groups <- group_sizes(data, sizes)
  frame[names(of_groups)] <- groups$factors(data)
  model <- fit_model(frame, terms, sizes, of_groups, options$select, given)
  dispersion <- if (is.null(given$family)) 1 / model$family$getTheta(TRUE)

  posterior <- curve_posterior(model, frame, terms, names(of_groups), data$grid_u)
  errors <- c(
    list(noise = c(dispersion, model$sig2)[1]),
    if (options$bands) subject_curves(model, frame, data$grid_u)
  )
  details <- list(n_basis = sizes[1], subject_basis = sizes[2], sigma = sqrt(model$sig2))
  details$dispersion <- dispersion
  normal$report(posterior, covariates, data, details, if (options$bands) errors)
}

fit_model <- function(frame, terms, sizes, of_groups, select, given) {
  frame$log_exposure <- given$offset
  parts <- c(
    sprintf("s(u, k = %d)", sizes[1]),
    sprintf("s(u, by = %s, k = %d)", terms$curves, sizes[1]),
    terms$constants,
    unlist(lapply(terms$smooths, shape_smooths, sizes[1])),
    if (nlevels(frame$subject) > 1) random_smooths("subject", sizes[2]),
    if (!is.null(frame$cluster)) random_smooths("cluster", sizes[2]),
    unlist(Map(random_smooths, names(of_groups), of_groups)),
    if (any(frame$log_exposure != 0)) "offset(log_exposure)"
  )
  formula <- stats::reformulate(parts, "y")
  fit <- function(by, ...) {
    by(formula, data = frame, weights = given$weights, select = select, knots = terms$knots, ...)
  }
  withCallingHandlers(
    # bam takes the dispersion that is likeliest given the subjects' fitted curves, which have
    # absorbed much of it. gam integrates them out.
    if (is.null(given$family)) {
      fit(mgcv::gam, family = mgcv::nb(), method = "REML", na.action = stats::na.fail)
    } else {
      fit(mgcv::bam, family = given$family, discrete = TRUE, na.action = stats::na.fail)
    },
    # A mean curve beside subjects' curves is what we mean; the penalties identify them.
    warning = function(condition) {
      if (grepl("repeated 1-d smooths", conditionMessage(condition))) invokeRestart("muffleWarning")
    }
  )
}

# Below three functions a random curve is an intercept, or that and a random slope.
random_smooths <- function(group, size) {
  if (size >= 3) {
    return(sprintf("s(u, %s, bs = 'fs', k = %d)", group, size))
  }
  sprintf(c("s(%s, bs = 're')", "s(%s, u, bs = 're')"), group)[seq_len(size)]
}

# A covariate's own smooth, and how that changes with time.
shape_smooths <- function(smooth, n_basis) {
  size <- length(smooth$knots)
  c(
    sprintf("s(%s, bs = 'cr', k = %d)", smooth$label, size),
    if (!smooth$constant) sprintf("ti(%s, u, k = c(%d, %d))", smooth$label, size, n_basis)
  )
}

coefficients_of <- function(smooth) smooth$first.para:smooth$last.para

# The posterior of all terms' coefficients in one orthonormal basis on the grid.
curve_posterior <- function(model, frame, terms, groupings, grid) {
  fixed <- Filter(\(smooth) all(smooth$term %in% c("u", names(terms$variables))), model$smooth)
  used <- c(seq_len(model$nsdf), unlist(lapply(fixed, coefficients_of)))
  at_probes <- vapply(seq_len(nrow(terms$probes)), function(probe) {
    at <- data.frame(u = grid, terms$probes[rep(probe, length(grid)), , drop = FALSE])
    c(rep(1, length(grid)), unlist(c(at[terms$constants], lapply(fixed, mgcv::PredictMat, at))))
  }, numeric(length(grid) * length(used)))
  by_curve <- tcrossprod(at_probes, terms$to_curves)
  span <- svd(matrix(rowSums(by_curve), length(grid)), nv = 0)
  basis <- span$u[, span$d > 1e-9 * span$d[1], drop = FALSE]
  to_basis <- lapply(asplit(by_curve, 2), \(curve) crossprod(basis, matrix(curve, length(grid))))
  to_basis <- do.call(rbind, to_basis)
  random <- lapply(groupings, \(name) random_part(model, frame, name, grid))
  drawn <- c(used, unlist(lapply(random, `[[`, "coefficients")))
  covariance <- stats::vcov(model, unconditional = TRUE)[drawn, drawn]
  root <- mgcv::mroot(covariance, method = if (length(random) > 0) "chol" else "svd")
  group_draws <- function(part, noise) {
    own <- match(part$coefficients, drawn)
    effects <- stats::coef(model)[drawn[own]] + root[own, , drop = FALSE] %*% noise
    effects <- array(effects, c(dim(part$coefficients), ncol(noise)))
    list(basis = part$basis, effects = effects, root = part$root)
  }
  list(
    basis = basis, mean = drop(to_basis %*% stats::coef(model)[used]),
    root = to_basis %*% root[seq_along(used), , drop = FALSE],
    groups = function(noise) lapply(random, group_draws, noise)
  )
}

# A factor's random smooths: their `basis` on the grid, the (functions x levels) places of their
# `coefficients`, and a `root` of their prior's covariance at the estimated smoothing parameters.
random_part <- function(model, frame, name, grid) {
  at <- data.frame(u = grid, factor(1, levels(frame[[name]])))
  names(at)[2] <- name
  parts <- lapply(Filter(\(smooth) name %in% smooth$term, model$smooth), function(smooth) {
    places <- matrix(coefficients_of(smooth), ncol = nlevels(frame[[name]]))
    own <- seq_len(nrow(places))
    weights <- model$sp[smooth$first.sp:smooth$last.sp] / model$sig2
    precision <- Reduce(`+`, Map(\(weight, s) weight * s[own, own], weights, smooth$S))
    root <- backsolve(chol(precision), diag(length(own)))
    list(basis = mgcv::PredictMat(smooth, at)[, own, drop = FALSE], places = places, root = root)
  })
  of <- function(element) lapply(parts, `[[`, element)
  list(
    basis = do.call(cbind, of("basis")), coefficients = do.call(rbind, of("places")),
    root = as.matrix(Matrix::bdiag(of("root")))
  )
}

# The prior of a new subject's random smooths, and of its cluster's.
subject_curves <- function(model, frame, grid) {
  factors <- Filter(\(name) nlevels(frame[[name]]) > 1, c("subject", "cluster"))
  parts <- lapply(factors, \(name) random_part(model, frame, name, grid))
  basis <- do.call(cbind, lapply(parts, \(part) part$basis %*% part$root))
  if (!is.null(basis)) list(effect_basis = basis, effect_root = diag(ncol(basis)))
}

check_suitable <- function(data, covariates, sizes) {
  n_covariates <- forms$count_covariates(data, length(covariates$kept))
  if (n_covariates > most_covariates) {
    conditions$unsuitable(
      "mgcv suits up to ", most_covariates, " covariates, and this panel has ", n_covariates,
      ". Choose fewer, or use a method that selects, such as 'grpreg'."
    )
  }
  if (sizes[1] < 3) conditions$unsuitable("mgcv's smooths need at least 3 distinct times.")
  n_curves <- c(1 + length(covariates$kept), max(data$subject) + count_clusters(data))
  n_groups <- vapply(groups$factors(data), nlevels, 0)
  n_coefficients <- sum(sizes * n_curves, group_sizes(data, sizes) * n_groups)
  if (n_coefficients > most_coefficients) {
    conditions$unsuitable(
      "mgcv would need ", n_coefficients, " coefficients, and suits up to ", most_coefficients,
      ". Lower subject_basis, or use fewer subjects."
    )
  }
  # mgcv would fix a redundant term at zero, with a band of no width, and say nothing.
  normal$check_rank(covariates, data, "mgcv")
}
