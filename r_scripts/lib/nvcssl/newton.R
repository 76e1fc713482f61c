# The group lasso  min b'Gb / 2 - target'b + sum_k w_k |b_k|  by Newton's method on one scale per
# group. Since w |b| is the least value of (|b|^2 / s + w^2 s) / 2, the problem is a ridge
# regression inside a smooth convex function of the scales s >= 0. A few steps solve it however
# ill-conditioned G is, where coordinate descent takes thousands of sweeps.

most_steps <- 50
most_halvings <- 20
fewest_entering <- 10
damping <- 1e-10

row_norms <- function(rows) sqrt(drop((rows * rows) %*% rep(1, ncol(rows))))

# `problem` holds design, target, weights, and a tolerance per group. Returns b and `converged`.
minimise <- function(problem, start) {
  point <- ridge(problem, row_norms(start) / problem$weights)
  for (step in seq_len(most_steps)) {
    active <- point$active
    gradient <- problem$target - problem$design$gram_times(point$b)
    sizes <- row_norms(gradient)
    excess <- (sizes - problem$weights) / problem$tolerance
    violators <- which(excess > 1 & point$scales == 0)
    if (length(violators) == 0 && all(abs(excess[active]) <= 1)) {
      return(list(b = point$b, converged = TRUE))
    }
    if (length(violators) > (room <- max(fewest_entering, length(active) %/% 2))) {
      violators <- violators[order(-excess[violators])[seq_len(room)]]
    }
    better <- descend(problem, point, c(active, violators), gradient, sizes)
    if (is.null(better)) break
    point <- better
  }
  list(b = point$b, converged = FALSE)
}

# The ridge solution at these scales, with the objective there and each system's factorisation.
ridge <- function(problem, scales) {
  active <- which(scales > 0)
  b <- problem$target * 0
  parts <- list()
  for (system in if (length(active) > 0) problem$design$systems) {
    roots <- rep(sqrt(scales[active]), each = system$width)
    gram <- system$gram(active)
    scaled <- gram * tcrossprod(roots)
    diagonal <- seq.int(1, length(scaled), by = length(roots) + 1)
    scaled[diagonal] <- scaled[diagonal] + 1
    factor <- chol.default(scaled)
    right <- roots * stack_rows(problem$target, active, system)
    solved <- roots * backsolve(factor, backsolve(factor, right, transpose = TRUE))
    if (system$width > 1) solved <- matrix(solved, ncol = system$width, byrow = TRUE)
    b[active, system$columns] <- solved
    parts <- c(parts, list(list(factor = factor, roots = roots, gram = gram)))
  }
  value <- (sum(problem$weights^2 * scales) - sum(problem$target * b)) / 2
  list(scales = scales, active = active, b = b, parts = parts, value = value)
}

# Some rows of a (groups x d) matrix, in the order of a system's Gram matrix.
stack_rows <- function(rows, groups, system) {
  part <- rows[groups, system$columns, drop = FALSE]
  if (system$width == 1) part else c(t.default(part))
}

# The Hessian in the scales of the `free` groups, which begin with the active ones.
curvature <- function(problem, point, free, gradient) {
  total <- 0
  for (index in seq_along(problem$design$systems)) {
    system <- problem$design$systems[[index]]
    part <- if (length(point$active) > 0) point$parts[[index]]
    gram <- if (length(free) == length(point$active)) part$gram else system$gram(free)
    direction <- stack_rows(gradient, free, system)
    if (system$width == 1) {
      total <- total + (gram - explained(part, gram)) * tcrossprod(direction)
    } else {
      along <- t.default(group_sums(gram * direction, system$width))
      total <- total + group_sums(along * direction, system$width) - explained(part, along)
    }
  }
  total
}

# The sums of each `width` neighbouring rows.
group_sums <- function(rows, width) {
  sums <- .colSums(rows, width, length(rows) / width)
  dim(sums) <- dim(rows) / c(width, 1)
  sums
}

# The part of some columns' Gram matrix that the ridge fit of the active groups accounts for.
explained <- function(part, cross) {
  if (is.null(part)) {
    return(0)
  }
  if (nrow(cross) > length(part$roots)) cross <- cross[seq_along(part$roots), , drop = FALSE]
  crossprod(backsolve(part$factor, part$roots * cross, transpose = TRUE))
}

# One step with a line search; NULL if it finds no lower point.
descend <- function(problem, point, free, gradient, sizes) {
  hessian <- curvature(problem, point, free, gradient)
  scales <- point$scales[free]
  size <- sizes[free]
  weight <- problem$weights[free]
  slope <- (size^2 - weight^2) / 2
  # 1 / size is nearly linear in the scale, so solving 1 / size = 1 / weight converges from far
  # away. That step need not descend, and the plain ones follow it.
  step <- bounded_step(hessian, size^2 * (size / weight - 1), scales)
  if (sum(step * slope) <= 0) step <- bounded_step(hessian, slope, scales)
  if (sum(step * slope) <= 0) step <- pmax(slope / diag(hessian), -scales)
  rounding <- 1e-13 * abs(point$value)
  for (length in 2^-(0:most_halvings)) {
    trial <- ridge(problem, replace(point$scales, free, scales + length * step))
    if (trial$value <= point$value - 1e-4 * length * sum(step * slope) + rounding) {
      return(trial)
    }
  }
  NULL
}

# Solve hessian * step = right, pinning at zero each scale that the step would make negative.
bounded_step <- function(hessian, right, scales) {
  step <- -scales
  open <- rep(TRUE, length(scales))
  diag(hessian) <- diag(hessian) * (1 + damping)
  while (any(open)) {
    factor <- chol.default(hessian[open, open, drop = FALSE])
    rest <- (right - hessian %*% (step * !open))[open]
    step[open] <- backsolve(factor, backsolve(factor, rest, transpose = TRUE))
    crossing <- step < -scales
    if (!any(crossing)) break
    step[crossing] <- -scales[crossing]
    open <- open & !crossing
  }
  step
}
