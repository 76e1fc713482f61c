# The pieces of NVC-SSL beside the same quantities from dense matrices. `folder` is r_scripts/.

load_piece <- function(folder, name) {
  old <- setwd(folder)
  on.exit(setwd(old))
  piece <- new.env()
  sys.source(paste0("lib/nvcssl/", name, ".R"), piece)
  piece
}

dense_design <- function(data, intercept, size) {
  basis <- splines::bs(data$time, df = size, intercept = TRUE)
  x <- cbind(if (intercept) 1, data$x[data$subject, , drop = FALSE], data$z)
  do.call(cbind, lapply(seq_len(ncol(x)), function(k) x[, k] * basis))
}

same_subject <- function(data) outer(data$subject, data$subject, "==")

# How far a solution is from the optimality conditions of the whitened, centred group lasso, as a
# share of the weights; and its number of active curves.
optimality <- function(folder, data, kind, block_norm, engine, weight, n_steps = 20000) {
  designs <- load_piece(folder, "design")
  structures <- load_piece(folder, "errors")
  solver <- load_piece(folder, "solver")
  model <- designs$models$spline_model(data, 5, intercept = FALSE)
  if (kind == "ar1") {
    errors <- structures$autoregressive(model, 0.6, 0.1)
    correlation <- 0.6^(abs(outer(data$time, data$time, "-")) / 0.1) * same_subject(data)
  } else {
    errors <- structures$compound_symmetric(model, 0.6)
    correlation <- 0.6 * same_subject(data) + diag(0.4, length(data$y))
  }
  design <- designs$make_design(model, errors, block_norm)
  target <- design$from_splines(designs$models$correlations(model, designs$weigh(errors, data$y)))
  weights <- weight * seq(1, 2, length.out = model$n_curves)
  problem <- list(design = design, target = target, weights = weights, tolerance = 1e-7)
  engines <- list(
    newton = function(problem, start, n_steps) solver$newton$minimise(problem, start),
    gradient = solver$accelerate_screened, splitting = design$splitting
  )
  fit <- engines[[engine]](problem, 0 * target, n_steps)
  g <- design$to_splines(fit$b)

  parts <- eigen(correlation, symmetric = TRUE)
  whiten <- parts$vectors %*% (t(parts$vectors) / sqrt(parts$values))
  u <- scale(whiten %*% dense_design(data, FALSE, 5), scale = FALSE)
  residuals <- whiten %*% data$y - u %*% as.vector(t(g))
  gaps <- vapply(seq_len(nrow(g)), function(k) {
    block <- u[, 5 * (k - 1) + 1:5]
    root <- if (block_norm == "fitted") chol(crossprod(block)) else diag(sqrt(nrow(u)), 5)
    pull <- backsolve(root, crossprod(block, residuals), transpose = TRUE) / weights[k]
    b <- root %*% g[k, ]
    if (any(b != 0)) max(abs(pull - b / sqrt(sum(b^2)))) else max(sqrt(sum(pull^2)) - 1, 0)
  }, 0)
  list(
    converged = fit$converged, gap = max(gaps), n_active = sum(rowSums(g != 0) > 0),
    log_dets = c(errors$log_det, sum(log(parts$values)))
  )
}

# The sampler's draws of the curves at fixed variances, beside their exact normal posterior.
known_posterior <- function(folder, data, route, n_draws) {
  gibbs <- load_piece(folder, "gibbs")
  model <- gibbs$models$spline_model(data, 4, intercept = TRUE)
  effects <- gibbs$random$make_effects(model)
  state <- list(
    prior_variances = seq(0.1, 2, length.out = model$n_curves), variance = 0.7,
    covariance = 0.5^abs(outer(1:4, 1:4, "-"))
  )
  regress <- gibbs$regressions$make_regression(model, effects, route)
  factors <- gibbs$random$factorise(effects, state$covariance, state$variance)
  draw <- function() as.vector(t(gibbs$draw_curves(model, effects, regress, state)$coefficients))

  u <- dense_design(data, TRUE, 4)
  z <- splines::bs(data$time, df = 4)
  around <- (z %*% state$covariance %*% t(z)) * same_subject(data) + diag(0.7, nrow(u))
  precision <- crossprod(u, solve(around, u)) + diag(rep(1 / state$prior_variances, each = 4))
  exact <- drop(solve(precision, crossprod(u, solve(around, data$y))))
  list(
    mean = as.vector(t(regress(data$y, state, factors))), exact_mean = exact,
    standardised = chol(precision) %*% (replicate(n_draws, draw()) - exact),
    deviance = gibbs$random$marginal_deviance(effects, data$y, state$covariance, 0.7),
    exact_deviance = determinant(2 * pi * around)$modulus[[1]] + sum(data$y * solve(around, data$y))
  )
}

# Simulation-based calibration: draw everything from the prior, then rank it among 19 posterior
# draws. Returns (quantities x replicates) ranks, which are uniform on 0..19 for a correct sampler.
calibration_ranks <- function(folder, data, n_replicates) {
  gibbs <- load_piece(folder, "gibbs")
  model <- gibbs$models$spline_model(data, 4, intercept = TRUE)
  effects <- gibbs$random$make_effects(model)
  u <- dense_design(data, TRUE, 4)
  z <- splines::bs(data$time, df = 4)
  n_curves <- ncol(u) / 4
  options <- list(
    slab = 1, sampler_spike = 3, n_chains = 1, n_warmup = 20, n_draws = 76, thin = 1
  )
  start <- list(coefficients = matrix(0, n_curves, 4), constant = 0, covariance = diag(4))
  replicate(n_replicates, {
    theta <- stats::rbeta(1, 1, n_curves - 1)
    rates <- ifelse(stats::runif(n_curves) < theta, 1, 3)
    # A density proportional to exp(-rate |g|) has a uniform direction and a gamma length.
    g <- matrix(stats::rnorm(4 * n_curves), 4)
    g <- g * rep(stats::rgamma(n_curves, 4, rates) / sqrt(colSums(g^2)), each = 4)
    root <- chol(solve(stats::rWishart(1, 6, diag(4))[, , 1]))
    eta <- matrix(stats::rnorm(4 * model$n_subjects), ncol = 4) %*% root
    variance <- 1 / stats::rchisq(1, 1)
    model$y <- drop(u %*% as.vector(g)) + rowSums(z * eta[data$subject, ]) +
      stats::rnorm(nrow(u), sd = sqrt(variance))
    found <- gibbs$sample_posterior(model, effects, c(start, variance = var(model$y)), options)
    summarise <- function(g, variance, theta) c(g[2, 1], g[3, 2], colSums(g^2), variance, theta)
    draws <- vapply(4 * 1:19, function(s) {
      summarise(found$coefficients[, , s, 1], found$variance[s], found$theta[s])
    }, numeric(4 + n_curves))
    rowSums(draws < summarise(g, variance, theta))
  })
}
