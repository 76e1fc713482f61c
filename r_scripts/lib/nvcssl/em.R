# NVC-SSL with correlated errors: the posterior mode by EM up a ladder of spikes, with the
# correlation chosen anew at each rung.

models <- new.env()
sys.source("lib/nvcssl/model.R", models)
designs <- new.env()
sys.source("lib/nvcssl/design.R", designs)
solver <- new.env()
sys.source("lib/nvcssl/solver.R", solver)
prior <- new.env()
sys.source("lib/nvcssl/prior.R", prior)

# The last rung's state, with the `structure`, a position in `structures`, that won there.
best_mode <- function(model, structures, options) {
  y <- model$y - mean(model$y)
  problems <- lapply(structures, function(errors) {
    design <- designs$make_design(model, errors, options$block_norm)
    target <- design$from_splines(models$correlations(model, designs$weigh(errors, y)))
    scale <- sqrt(sum(y * errors$precision(y)))
    list(y = y, errors = errors, design = design, target = target, scale = scale)
  })
  initial <- best <- prior$initial_state(model)
  modes <- rep(list(list(first_b = initial$b)), length(problems))
  for (spike in sort(options$spikes)) {
    for (j in seq_along(problems)) {
      # EM goes on from the last rung's winner. Only the solver's first guess is the design's own.
      state <- replace(best, c("variance", "b"), list(initial$variance, modes[[j]]$first_b))
      modes[[j]] <- find_mode(model, problems[[j]], state, spike, options)
    }
    winner <- which.max(vapply(modes, `[[`, 0, "log_posterior"))
    best <- modes[[winner]]
  }
  c(best, structure = winner)
}

find_mode <- function(model, problem, state, spike, options) {
  n_visits <- length(problem$y)
  for (round in seq_len(options$max_rounds)) {
    expected <- prior$expect(model, state, spike, options$slab)
    weights <- state$variance * expected$rates / sqrt(n_visits)
    fit <- solver$group_lasso(problem$design, problem$target, weights, state$b, problem$scale)
    if (round == 1) first_b <- fit$b
    coefficients <- problem$design$to_splines(fit$b)
    residuals <- problem$y - models$fitted_values(model, coefficients)
    sum_of_squares <- sum(residuals * problem$errors$precision(residuals))
    change <- sum((coefficients - state$coefficients)^2)
    state <- list(
      coefficients = coefficients, b = fit$b, theta = expected$theta, solved = fit$converged,
      variance = prior$variance_mode(sum_of_squares, n_visits)
    )
    if (change < options$tolerance) break
  }
  deviance <- n_visits * log(state$variance) + problem$errors$log_det +
    sum_of_squares / state$variance
  log_posterior <- prior$log_prior(model, state, spike, options$slab) - deviance / 2
  c(state, list(log_posterior = log_posterior, first_b = first_b))
}
