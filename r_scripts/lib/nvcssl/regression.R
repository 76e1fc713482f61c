# The costly step of the Gibbs sampler: the posterior mean of all curves' coefficients, given their
# prior variances and with the random effects integrated out. Three routes give the same answer.
# Each is a function of (N) responses, the sampler's state, and the effects' factorisation.

models <- new.env()
sys.source("lib/nvcssl/model.R", models)
random <- new.env()
sys.source("lib/nvcssl/effects.R", random)

# The rough number of operations in one use of each route.
route_costs <- function(model) {
  n <- model$n_subjects
  size <- model$size
  n_visits <- length(model$y)
  n_columns <- model$n_curves * size
  rank <- min(n, model$n_curves)
  c(
    separable = if (model$separable) rank^2 * (model$n_curves + size * rank / 3) else Inf,
    by_coefficient = n_columns * (n * size * (n_columns + 100) + n_columns^2 / 3),
    by_visit = n_visits^2 * (model$n_curves + n_visits / 3 + 100)
  )
}

make_regression <- function(model, effects, route = names(which.min(route_costs(model)))) {
  routes <- list(separable = separable, by_coefficient = by_coefficient, by_visit = by_visit)
  routes[[route]](model, effects)
}

solve_positive <- function(matrix, right) {
  factor <- chol.default(matrix)
  backsolve(factor, backsolve(factor, right, transpose = TRUE))
}

# (N) responses times the inverse of their covariance around the curves, and times the noise's.
without_effects <- function(effects, factors, responses) {
  responses - effects$expand(random$conditional_mean(effects, factors, responses))
}

# On common times, the eigenvectors of one subject's information about the splines part the
# problem into d ridge regressions on the same covariates, each no larger than their rank.
separable <- function(model, effects) {
  parts <- svd(model$x)
  features <- parts$v * rep(parts$d, each = model$n_curves)
  first <- model$subject == 1
  basis <- model$basis$values[first, , drop = FALSE]
  gram <- crossprod(basis)
  overlap <- crossprod(basis, effects$values[first, , drop = FALSE])
  function(responses, state, factors) {
    information <- eigen(gram - tcrossprod(factors$forward(overlap)), symmetric = TRUE)
    scores <- model$basis$reduce(without_effects(effects, factors, responses))
    scores <- crossprod(parts$u, scores %*% information$vectors)
    kernel <- crossprod(features * sqrt(state$prior_variances))
    noise <- diag(state$variance, nrow(kernel))
    for (j in seq_len(model$size)) {
      scores[, j] <- solve_positive(information$values[j] * kernel + noise, scores[, j])
    }
    state$prior_variances * (features %*% tcrossprod(scores, information$vectors))
  }
}

# One equation per coefficient, for many visits and few covariates.
by_coefficient <- function(model, effects) {
  design <- models$design_columns(model)
  gram <- crossprod(design)
  n <- model$n_subjects
  overlaps <- lapply(split(seq_along(model$y), model$subject), function(rows) {
    crossprod(design[rows, , drop = FALSE], effects$values[rows, , drop = FALSE])
  })
  identities <- diag(model$size)[rep(seq_len(model$size), each = n), ]
  offsets <- n * (seq_len(model$size) - 1)
  function(responses, state, factors) {
    inverses <- factors$forward(identities)
    explained <- vapply(seq_len(n), \(i) overlaps[[i]] %*% inverses[i + offsets, ], overlaps[[1]])
    dim(explained) <- c(ncol(design), n * model$size)
    ridge <- rep(state$variance / state$prior_variances, each = model$size)
    precision <- gram - tcrossprod(explained) + diag(ridge)
    scores <- crossprod(design, without_effects(effects, factors, responses))
    t(matrix(solve_positive(precision, scores), model$size))
  }
}

# One equation per visit, for few visits and many covariates.
by_visit <- function(model, effects) {
  covariates <- t(models$covariates(model))
  splines <- tcrossprod(model$basis$values)
  pairs <- which(outer(model$subject, model$subject, "=="), arr.ind = TRUE)
  partners <- effects$values[pairs[, 2], , drop = FALSE]
  function(responses, state, factors) {
    total <- crossprod(covariates * sqrt(state$prior_variances)) * splines
    shared <- rowSums((effects$values %*% state$covariance)[pairs[, 1], , drop = FALSE] * partners)
    total[pairs] <- total[pairs] + shared + state$variance * (pairs[, 1] == pairs[, 2])
    state$prior_variances * models$correlations(model, solve_positive(total, responses))
  }
}
