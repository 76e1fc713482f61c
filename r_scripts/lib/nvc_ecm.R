# NVC-SSL with functional random effects: the posterior mode by ECM down a ladder of spikes, and
# the choice among the rungs by BIC.

models <- new.env()
sys.source("lib/nvc_model.R", models)
errors <- new.env()
sys.source("lib/nvc_errors.R", errors)
designs <- new.env()
sys.source("lib/nvc_design.R", designs)
solver <- new.env()
sys.source("lib/nvc_solver.R", solver)
prior <- new.env()
sys.source("lib/nvc_prior.R", prior)
random <- new.env()
sys.source("lib/nvc_effects.R", random)

rounds_before_zeroing <- 5
zeroing_distance <- 1e-6
hopeless_curves <- 10

# The mode of least BIC. The M-step fits a constant, which the published algorithm discards. That
# is harmless only where the constant is near zero, so where the published fit misses the level of
# the response, "auto" also fits with the constant kept and lets BIC choose.
best_mode <- function(model, effects, options) {
  design <- designs$make_design(model, errors$independent(model), options$block_norm)
  descend <- function(keep) {
    descend_ladder(model, effects, design, c(options, keep_constant = keep))
  }
  mode <- descend(options$constant == "keep")
  residuals <- model$y - models$fitted_values(model, mode$coefficients)
  if (options$constant == "auto" && models$misses_level(residuals)) {
    rival <- descend(TRUE)
    if (rival$bic < mode$bic) mode <- rival
  }
  mode
}

# The state of least BIC, with its `spike` and the number of `rungs` that were tried.
descend_ladder <- function(model, effects, design, options) {
  state <- prior$initial_state(model)
  fresh <- list(variance = state$variance, covariance = diag(model$size))
  state$constant <- if (options$keep_constant) mean(model$y) else 0
  margin <- hopeless_curves * model$size * log(length(model$y))
  best <- list(bic = Inf)
  rungs <- 0
  n_hopeless <- 0
  for (spike in sort(options$spikes, decreasing = TRUE)) {
    state <- find_mode(model, effects, design, replace(state, names(fresh), fresh), spike, options)
    rungs <- rungs + 1
    if (state$bic < best$bic) best <- c(state, spike = spike)
    # Lower rungs select ever more and cost the most, so the search ends once they clearly overfit.
    overfits <- state$bic > best$bic + margin &&
      state$n_selected >= best$n_selected + hopeless_curves
    n_hopeless <- if (overfits) n_hopeless + 1 else 0
    if (n_hopeless == 2 && options$search == "early-stop") break
  }
  c(best, rungs = rungs, keep_constant = options$keep_constant)
}

find_mode <- function(model, effects, design, state, spike, options) {
  y <- model$y
  n_visits <- length(y)
  scale <- sqrt(sum((y - mean(y))^2))
  free <- y - models$fitted_values(model, state$coefficients) - state$constant
  start <- state$b
  for (round in seq_len(options$max_rounds)) {
    expected <- prior$expect(model, state, spike, options$slab)
    factors <- random$factorise(effects, state$covariance, state$variance)
    eta <- random$conditional_mean(effects, factors, free)
    subject_curves <- effects$expand(eta)
    response <- y - subject_curves
    target <- design$from_splines(models$correlations(model, response - mean(response)))
    weights <- state$variance * expected$rates / sqrt(n_visits)
    fit <- solver$group_lasso(design, target, weights, start, scale)
    start <- if (round > 1) extrapolate(fit$b, state$b) else fit$b
    coefficients <- design$to_splines(fit$b)
    if (options$block_norm == "fitted") coefficients[1, ] <- centre(coefficients[1, ], model)
    if (round > rounds_before_zeroing) {
      coefficients[spike - expected$rates < zeroing_distance, ] <- 0
    }
    noise <- response - models$fitted_values(model, coefficients)
    constant <- if (options$keep_constant) mean(noise) else 0
    noise <- noise - constant
    free <- noise + subject_curves
    change <- sum((coefficients - state$coefficients)^2)
    state <- list(
      coefficients = coefficients, constant = constant, b = fit$b, theta = expected$theta,
      covariance = (diag(model$size) + crossprod(eta)) /
        (model$n_subjects + effects$prior_df + model$size + 1),
      variance = prior$variance_mode(sum(noise^2), n_visits), solved = fit$converged
    )
    if (change < options$tolerance) break
  }
  n_selected <- sum(rowSums(coefficients != 0) > 0)
  deviance <- random$marginal_deviance(effects, free, state$covariance, state$variance)
  bic <- deviance + (n_selected * model$size + options$keep_constant) * log(n_visits)
  c(state, bic = bic, n_selected = n_selected, rounds = round)
}

# ECM creeps along a smooth path, so the last move is a good guess at the next.
extrapolate <- function(b, previous) (2 * b - previous) * (rowSums(b != 0) > 0)

# Splines sum to one, so centring leaves the level of the intercept's coefficients open. Take the
# shortest in standardised coordinates, as the published fits do.
centre <- function(coefficients, model) {
  basis <- model$basis$values
  variances <- colMeans(basis^2) - colMeans(basis)^2
  coefficients - sum(variances * coefficients) / sum(variances)
}
