# The M-step's group lasso, by whichever method is cheapest. Proximal gradient steps cost little at
# any size and crawl on ill-conditioned designs; Newton's steps are the reverse. Splitting takes the
# place of gradient steps where most of a moderate number of groups are active.

newton <- new.env()
sys.source("lib/nvcssl/newton.R", newton)

largest_system <- 4000
fewest_gradient_steps <- 30
most_gradient_steps <- 20000
nearly_active <- 0.9

# Minimise b'Gb / 2 - target'b + sum_k weights_k |b_k| from `start`. `scale` is the length of the
# response, which sets the accuracy. Returns b and `converged`.
group_lasso <- function(design, target, weights, start, scale) {
  problem <- list(design = design, target = target, weights = weights, tolerance = 1e-5 * scale)
  fit <- list(b = start, converged = FALSE)
  if (all(start == 0)) fit <- accelerate_screened(problem, start, fewest_gradient_steps)
  # Gradient steps get as much work as Newton's method would need, so at most half is wasted.
  share <- mean(newton$row_norms(fit$b) > 0)
  step_cost <- share * (design$product_cost + 300 * length(start)) + design$fixed_cost
  budget <- newton_cost(design, fit$b) / step_cost
  if (!fit$converged && budget > fewest_gradient_steps) {
    splits <- share > 0.5 && !is.null(design$splitting)
    iterate <- if (splits) design$splitting else accelerate_screened
    fit <- iterate(problem, fit$b, min(budget, most_gradient_steps))
  }
  if (!fit$converged && is.finite(newton_cost(design, fit$b))) {
    # Further digits cost Newton's method little, and they decide which tiny groups are zero.
    strict <- problem
    strict$tolerance <- pmax.int(pmin.int(problem$tolerance, 1e-3 * weights), 1e-10 * scale)
    # A factorisation fails only where rounding has swamped it, and gradient steps need none.
    fit <- tryCatch(newton$minimise(strict, fit$b), error = function(condition) fit)
  }
  if (fit$converged) fit else accelerate_screened(problem, fit$b, most_gradient_steps)
}

# The rough number of operations in a few Newton steps around b.
newton_cost <- function(design, b) {
  n_active <- sum(newton$row_norms(b) > 0)
  sizes <- n_active * vapply(design$systems, `[[`, 0, "width")
  if (max(sizes) > largest_system) Inf else 3 * sum(sizes^2 * (sizes / 3 + 2 * n_active + 300))
}

# Gradient steps on the groups that are active or nearly so, until no other would enter.
accelerate_screened <- function(problem, b, n_steps) {
  working <- rep(FALSE, nrow(b))
  repeat {
    sizes <- newton$row_norms(problem$target - problem$design$gram_times(b))
    active <- newton$row_norms(b) > 0
    if (!any(!working & (active | sizes > problem$weights + problem$tolerance))) {
      return(list(b = b, converged = TRUE))
    }
    working <- working | active | sizes > nearly_active * problem$weights
    part <- list(
      gram_times = problem$design$restricted(which(working)), tolerance = problem$tolerance,
      target = problem$target[working, , drop = FALSE], weights = problem$weights[working]
    )
    fit <- accelerate(part, b[working, , drop = FALSE], n_steps)
    b[working, ] <- fit$b
    if (!fit$converged) {
      return(list(b = b, converged = FALSE))
    }
  }
}

# Accelerated proximal gradient descent, with restarts and a step that follows the local curvature.
accelerate <- function(problem, b, n_steps) {
  product <- problem$gram_times(b)
  ahead <- b
  ahead_product <- product
  steepness <- 1
  age <- 0
  for (step in seq_len(n_steps)) {
    moved <- ahead + (problem$target - ahead_product) / steepness
    lengths <- pmax.int(newton$row_norms(moved), .Machine$double.xmin)
    next_b <- moved * pmax.int(1 - problem$weights / steepness / lengths, 0)
    next_product <- problem$gram_times(next_b)
    change <- next_b - ahead
    product_change <- next_product - ahead_product
    # This difference is the amount by which the optimality conditions fail at next_b.
    if (all(newton$row_norms(product_change - steepness * change) <= problem$tolerance)) {
      return(list(b = next_b, converged = TRUE))
    }
    met <- sum(change * product_change) / sum(change * change)
    if (met > steepness) {
      steepness <- max(1.5 * steepness, met)
      next
    }
    steepness <- 0.95 * steepness
    progress <- next_b - b
    age <- if (sum(change * progress) < 0) 0 else age + 1
    momentum <- age / (age + 3)
    ahead <- next_b + momentum * progress
    ahead_product <- next_product + momentum * (next_product - product)
    b <- next_b
    product <- next_product
  }
  list(b = b, converged = FALSE)
}
