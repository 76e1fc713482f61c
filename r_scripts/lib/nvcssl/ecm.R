# NVC-SSL with functional random effects: the posterior mode by ECM down a ladder of spikes, and
# the choice among the rungs by BIC.

models <- new.env()
sys.source("lib/nvcssl/model.R", models)
errors <- new.env()
sys.source("lib/nvcssl/errors.R", errors)
designs <- new.env()
sys.source("lib/nvcssl/design.R", designs)
solver <- new.env()
sys.source("lib/nvcssl/solver.R", solver)
prior <- new.env()
sys.source("lib/nvcssl/prior.R", prior)
random <- new.env()
sys.source("lib/nvcssl/effects.R", random)

rounds_before_zeroing <- 5
zeroing_distance <- 1e-6
hopeless_curves <- 10
rounds_between_checks <- 3
tied_bic <- 1e-8 # rungs that reach one mode differ by rounding, and the first is reported
prohibitive_weight <- 1e100

# The mode of least BIC. The published algorithm discards part of each M-step's fit: its constant,
# and the curves that sit in the spike. With data far from centred the random effects take up what
# is discarded, and the curves drift away from the response. The "repaired" algorithm keeps the
# constant and leaves those curves out of the step; "auto" tries it where that drift shows.
best_mode <- function(model, effects, options) {
  design <- designs$make_design(model, errors$independent(model), options$block_norm)
  descend <- function(repaired) descend_ladder(model, effects, design, options, repaired)
  mode <- descend(options$algorithm == "repaired")
  if (options$algorithm == "auto" && models$misses_response(model, mode)) {
    rival <- descend(TRUE)
    if (rival$bic < mode$bic) mode <- rival
  }
  mode
}

# The state of least BIC, with its `spike` and the number of `rungs` that were tried.
descend_ladder <- function(model, effects, design, options, repaired) {
  state <- prior$initial_state(model)
  fresh <- list(variance = state$variance, covariance = diag(model$size))
  state$constant <- if (repaired) mean(model$y) else 0
  best <- list(bic = Inf)
  # By how many curves a state overfits: it selects so many more than the best, and its BIC is
  # worse by their price.
  excess <- function(bic, n_selected) {
    if (is.infinite(best$bic)) {
      return(0)
    }
    min((bic - best$bic) / (model$size * log(length(model$y))), n_selected - best$n_selected)
  }
  if (options$search == "full") excess <- function(bic, n_selected) 0
  rungs <- n_hopeless <- 0
  for (spike in sort(options$spikes, decreasing = TRUE)) {
    rung <- c(options, spike = spike, repaired = repaired, excess = excess)
    state <- find_mode(model, effects, design, replace(state, names(fresh), fresh), rung)
    rungs <- rungs + 1
    if (state$bic < best$bic - tied_bic) best <- c(state, spike = spike)
    # Lower rungs select ever more and cost the most, so the search ends once they clearly overfit.
    surplus <- excess(state$bic, state$n_selected)
    n_hopeless <- if (surplus >= hopeless_curves) n_hopeless + 1 else 0
    if (n_hopeless == 2 || surplus >= 2 * hopeless_curves) break
  }
  c(best, rungs = rungs, repaired = repaired)
}

find_mode <- function(model, effects, design, state, rung) {
  state$residuals <- model$y - models$fitted_values(model, state$coefficients) - state$constant
  state$guess <- state$b
  n_earlier <- Inf
  for (round in seq_len(rung$max_rounds)) {
    before <- state
    state <- ecm_round(model, effects, design, state, rung, round > rounds_before_zeroing)
    # ECM creeps along a smooth path, so its last move is a good guess at the next.
    state$guess <- if (round > 1) (2 * state$b - before$b) * (rowSums(state$b^2) > 0) else state$b
    if (sum((state$coefficients - before$coefficients)^2) < rung$tolerance) break
    if (round > rounds_before_zeroing && round %% rounds_between_checks == 0) {
      if (is_lost(model, effects, state, rung, n_earlier)) break
      n_earlier <- count_selected(state)
    }
  }
  c(state, assess(model, effects, state, rung), rounds = round)
}

# A rung that would end the search need not be finished once it has stopped shedding curves. Their
# count alone clears most rungs, and costs less than the BIC.
is_lost <- function(model, effects, state, rung, n_earlier) {
  n_selected <- count_selected(state)
  n_earlier - n_selected <= 1 && rung$excess(Inf, n_selected) >= 3 * hopeless_curves &&
    do.call(rung$excess, assess(model, effects, state, rung)) >= 2 * hopeless_curves
}

count_selected <- function(state) sum(rowSums(state$coefficients != 0) > 0)

assess <- function(model, effects, state, rung) {
  n_selected <- count_selected(state)
  bic <- random$marginal_deviance(effects, state$residuals, state$covariance, state$variance) +
    (n_selected * model$size + rung$repaired) * log(length(model$y))
  list(bic = bic, n_selected = n_selected)
}

ecm_round <- function(model, effects, design, state, rung, zeroing) {
  n_visits <- length(model$y)
  expected <- prior$expect(model, state, rung$spike, rung$slab)
  in_spike <- zeroing & rung$spike - expected$rates < zeroing_distance
  factors <- random$factorise(effects, state$covariance, state$variance)
  eta <- random$conditional_mean(effects, factors, state$residuals)
  subject_curves <- effects$expand(eta)
  response <- model$y - subject_curves
  centred <- response - sum(response) / n_visits
  left_out <- in_spike & rung$repaired
  weights <- state$variance * expected$rates / sqrt(n_visits) + prohibitive_weight * left_out
  target <- design$from_splines(models$correlations(model, centred))
  fit <- solver$group_lasso(design, target, weights, state$guess * !left_out, sqrt(sum(centred^2)))
  coefficients <- design$to_splines(fit$b) * !in_spike
  if (rung$block_norm == "fitted") coefficients[1, ] <- fix_level(coefficients[1, ], model)
  noise <- response - models$fitted_values(model, coefficients)
  constant <- if (rung$repaired) sum(noise) / n_visits else 0
  noise <- noise - constant
  list(
    coefficients = coefficients, constant = constant, b = fit$b, solved = fit$converged,
    residuals = noise + subject_curves, theta = expected$theta,
    covariance = (diag(model$size) + crossprod(eta)) /
      (model$n_subjects + effects$prior_df + model$size + 1),
    variance = prior$variance_mode(sum(noise^2), n_visits)
  )
}

# Splines sum to one, so centring leaves the level of the intercept's coefficients open. Take the
# shortest in standardised coordinates, as the published fits do.
fix_level <- function(coefficients, model) {
  coefficients - sum(model$spline_variances * coefficients) / sum(model$spline_variances)
}
