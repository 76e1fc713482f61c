# The group lasso by the relaxed splitting of Douglas and Rachford. A step shrinks the groups and
# solves one ridge regression. That regression is the same in every M-step of a fit, so its matrix
# is inverted once. With most groups active and Anderson's extrapolation, it needs far fewer
# steps than gradient descent.

newton <- new.env()
sys.source("lib/nvcssl/newton.R", newton)

ridge <- 0.2 # for blocks of G that are identities; between its flattest and steepest directions
relaxation <- 1.8
most_coefficients <- 1500
remembered_steps <- 6

# A function of a problem, a start and a number of steps, which returns b and `converged`.
# `gram` gives G for some curves, curve after curve. It is first called when the function is.
make_solver <- function(gram, n_curves, size) {
  order <- c(t(matrix(seq_len(n_curves * size), size)))
  inverse <- NULL
  function(problem, b, n_steps) {
    if (is.null(inverse)) {
      shifted <- gram(seq_len(n_curves))[order, order] + diag(ridge, length(order))
      inverse <<- chol2inv(chol.default(shifted))
    }
    minimise(problem, inverse, b, n_steps)
  }
}

minimise <- function(problem, inverse, b, n_steps) {
  thresholds <- problem$weights / ridge
  point <- b + (problem$target - problem$design$gram_times(b)) / ridge
  ones <- rep(1, ncol(b))
  extrapolate <- make_extrapolation(length(b))
  for (step in seq_len(n_steps)) {
    lengths <- pmax.int(sqrt((point * point) %*% ones), .Machine$double.xmin)
    b <- point * pmax.int(1 - thresholds / lengths, 0)
    gap <- c(inverse %*% c(problem$target + ridge * (2 * b - point))) - b
    # The optimality conditions fail at b by (G + ridge) times the gap, so it is checked first.
    if (max((gap * gap) %*% ones) <= problem$tolerance^2) {
      failure <- problem$design$gram_times(gap) + ridge * gap
      if (all(newton$row_norms(failure) <= problem$tolerance)) {
        return(list(b = b, converged = TRUE))
      }
    }
    point <- extrapolate(point + relaxation * gap, c(gap))
  }
  list(b = b, converged = FALSE)
}

# Anderson's (1965) acceleration. The function is given each step's point and the gap that led to
# it, and returns the mixture of the last few points whose gaps come nearest to cancelling.
make_extrapolation <- function(size) {
  point_changes <- gap_changes <- matrix(0, size, remembered_steps)
  products <- diag(remembered_steps)
  last <- NULL
  slot <- 0
  function(point, gap) {
    before <- last
    last <<- list(point = point, gap = gap)
    if (is.null(before)) {
      return(point)
    }
    slot <<- slot %% remembered_steps + 1
    point_changes[, slot] <<- point - before$point
    gap_changes[, slot] <<- change <- gap - before$gap
    row <- crossprod(gap_changes, change)
    # The changes may be dependent, or zero.
    row[slot] <- row[slot] + 1e-8 * (row[slot] + sum(gap * gap))
    products[slot, ] <<- products[, slot] <<- row
    mixture <- chol2inv(chol.default(products)) %*% crossprod(gap_changes, gap)
    point - c(point_changes %*% mixture)
  }
}
