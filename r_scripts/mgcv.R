# A penalised spline per term and a random smooth per subject, by mgcv, for few covariates.
# Smoothness is chosen by REML, as mgcv's author advises, so the folds are not used. The bands are
# mgcv's Bayesian ones, from draws of its Gaussian posterior, widened for the choice of smoothness.

required_packages <- "mgcv"
default_options <- list(n_basis = 10, subject_basis = 5, select = FALSE, bands = TRUE)
uses_clusters <- TRUE
families <- c("gaussian", "binomial", "poisson", "negative-binomial")
takes_weights <- TRUE
predicts_from_draws <- TRUE

expanded <- new.env()
sys.source("lib/expanded.R", expanded)
conditions <- expanded$conditions
response <- expanded$response
normal <- new.env()
sys.source("lib/normal_posterior.R", normal)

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

# The number of clusters, or 0 where no two subjects share one.
count_clusters <- function(data) {
  n_clusters <- length(unique(data$cluster))
  if (n_clusters > 1 && n_clusters < max(data$subject)) n_clusters else 0
}

fit_vcm <- function(data, options = list()) {
  options <- utils::modifyList(default_options, options)
  check_vcm(data, options)
  covariates <- expanded$standardised_covariates(data)
  sizes <- basis_sizes(data, options)

  # Columns get names of our own, so the user's text never enters a formula.
  given <- response$for_glm(data)
  labels <- sprintf("v%d", seq_along(covariates$kept))
  frame <- data.frame(given$y, data$u, factor(data$subject), covariates$values)
  names(frame) <- c("y", "u", "subject", labels)
  if (count_clusters(data) > 0) frame$cluster <- factor(data$cluster)
  model <- fit_model(frame, labels, sizes, options$select, given)
  dispersion <- if (is.null(given$family)) 1 / model$family$getTheta(TRUE)

  posterior <- curve_posterior(model, frame, labels, data$grid_u)
  errors <- c(
    list(noise = c(dispersion, model$sig2)[1]),
    if (options$bands) random_curves(model, posterior$design, 1 + length(labels))
  )
  details <- list(n_basis = sizes[1], subject_basis = sizes[2], sigma = sqrt(model$sig2))
  details$dispersion <- dispersion
  normal$report(posterior, covariates, data, details, if (options$bands) errors)
}

fit_model <- function(frame, labels, sizes, select, given) {
  frame$log_exposure <- given$offset
  smooths <- c(
    sprintf("s(u, k = %d)", sizes[1]),
    sprintf("s(u, by = %s, k = %d)", labels, sizes[1]),
    if (nlevels(frame$subject) > 1) random_smooths("subject", sizes[2]),
    if (!is.null(frame$cluster)) random_smooths("cluster", sizes[2])
  )
  terms <- c(smooths, if (any(frame$log_exposure != 0)) "offset(log_exposure)")
  formula <- stats::reformulate(terms, "y")
  fit <- function(by, ...) {
    by(formula, data = frame, weights = given$weights, select = select, ...)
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

# The posterior of all terms' coefficients in one orthonormal basis on the grid.
curve_posterior <- function(model, frame, labels, grid) {
  at <- data.frame(u = grid, subject = frame$subject[1], log_exposure = 0)
  at$cluster <- frame$cluster[1]
  at[labels] <- 1
  design <- stats::predict(model, at, type = "lpmatrix", discrete = FALSE)
  columns <- lapply(model$smooth[seq_len(1 + length(labels))], function(s) s$first.para:s$last.para)
  columns[[1]] <- c(1, columns[[1]])
  used <- unlist(columns)
  span <- svd(design[, used], nv = 0)
  basis <- span$u[, span$d > 1e-9 * span$d[1], drop = FALSE]
  to_basis <- do.call(rbind, lapply(columns, function(own) {
    sweep(crossprod(basis, design[, used]), 2, used %in% own, "*")
  }))
  covariance <- stats::vcov(model, unconditional = TRUE)[used, used]
  list(
    basis = basis, design = design,
    mean = drop(to_basis %*% stats::coef(model)[used]),
    root = to_basis %*% mgcv::mroot(covariance, method = "svd")
  )
}

# The prior of a new subject's random smooths, and of its cluster's, at the estimated smoothing
# parameters. `design` is that of one subject, and the first `n_curves` smooths are not random.
random_curves <- function(model, design, n_curves) {
  factors <- lapply(model$smooth[-seq_len(n_curves)], function(smooth) {
    columns <- design[, smooth$first.para:smooth$last.para, drop = FALSE]
    own <- which(colSums(columns != 0) > 0)
    weights <- model$sp[smooth$first.sp:smooth$last.sp] / model$sig2
    precision <- Reduce(`+`, Map(\(weight, s) weight * s[own, own], weights, smooth$S))
    columns[, own, drop = FALSE] %*% backsolve(chol(precision), diag(length(own)))
  })
  basis <- do.call(cbind, factors)
  if (!is.null(basis)) list(effect_basis = basis, effect_root = diag(ncol(basis)))
}

check_suitable <- function(data, covariates, sizes) {
  n_covariates <- length(covariates$kept)
  if (n_covariates > most_covariates) {
    conditions$unsuitable(
      "mgcv suits up to ", most_covariates, " covariates, and this panel has ", n_covariates,
      ". Choose fewer, or use a method that selects, such as 'grpreg'."
    )
  }
  if (sizes[1] < 3) conditions$unsuitable("mgcv's smooths need at least 3 distinct times.")
  n_coefficients <- sum(sizes * c(1 + n_covariates, max(data$subject) + count_clusters(data)))
  if (n_coefficients > most_coefficients) {
    conditions$unsuitable(
      "mgcv would need ", n_coefficients, " coefficients, and suits up to ", most_coefficients,
      ". Lower subject_basis, or use fewer subjects."
    )
  }
  # mgcv would fix a redundant term at zero, with a band of no width, and say nothing.
  normal$check_rank(covariates, data, "mgcv")
}
