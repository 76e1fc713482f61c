# The design of the M-step: whitened, centred, and with each curve's block orthonormalised, so that
# the step is a plain group lasso in coordinates b (curves x d). A design is a list of
#   to_splines    from b to spline coefficients;
#   from_splines  its transpose;
#   gram_times    the product of the Gram matrix G with b;
#   restricted    from some curves, in rising order, to `gram_times` for their rows alone;
#   systems       G as independent parts. Each has `columns` of b, the `width` of a curve's block,
#                 and `gram`, the part's matrix for some curves;
#   product_cost  the rough number of operations in `gram_times` that grows with the curves;
#   fixed_cost    the rest of them;
#   splitting     a solver for many active curves, where the design is small enough to have one.

models <- new.env()
sys.source("lib/nvcssl/model.R", models)
splitting <- new.env()
sys.source("lib/nvcssl/splitting.R", splitting)

rank_tolerance <- 1e-10
few_columns <- 10
call_cost <- 5e5 # what the interpreter spends on a step, in operations of the BLAS

make_design <- function(model, errors, block_norm) {
  if (model$separable && block_norm == "fitted") {
    separable_design(model, errors)
  } else {
    general_design(model, errors, block_norm)
  }
}

# (N) values times the precision of the whitened and centred model.
weigh <- function(errors, values) {
  errors$precision(values) - errors$centring * sum(errors$centring * values)
}

# T with T' gram T = I, but for zero columns in the directions that `gram` does not determine.
inverse_root <- function(gram) {
  parts <- eigen(gram, symmetric = TRUE)
  kept <- parts$values > rank_tolerance * parts$values[1]
  parts$vectors * rep(ifelse(kept, 1 / sqrt(abs(parts$values)), 0), each = nrow(gram))
}

# On common times the Gram matrix is X'X (x) B'QB less a matrix of rank one, which centring takes
# away. Once the splines are orthonormal and turned so that the first carries all of the centring,
# it falls apart: one (curves x curves) matrix serves the first column of b, another all the rest.
separable_design <- function(model, errors) {
  basis <- model$basis$values
  n <- model$n_subjects
  root <- inverse_root(crossprod(basis, errors$precision(basis)) / n)
  centring <- crossprod(root, crossprod(basis, errors$centring)) / n
  turned <- root %*% qr.Q(qr(centring), complete = TRUE)
  left <- 1 - n * sum(centring^2)
  share <- if (left > rank_tolerance) 1 - sqrt(left) else 1
  first <- unit_columns(model$x - share * rep(colMeans(model$x), each = n))
  rest <- unit_columns(model$x)
  scales <- cbind(first$scales, matrix(rest$scales, model$n_curves, model$size - 1))
  restricted <- function(curves) {
    x <- model$x[, curves, drop = FALSE]
    part <- scales[curves, , drop = FALSE]
    function(b) {
      fitted <- x %*% (b * part)
      fitted[, 1] <- fitted[, 1] - (1 - left) * sum(fitted[, 1]) / n
      crossprod(x, fitted) * part
    }
  }
  list(
    to_splines = function(b) tcrossprod(b * scales, turned),
    from_splines = function(values) (values %*% turned) * scales,
    gram_times = restricted(seq_len(model$n_curves)),
    restricted = restricted,
    systems = list(
      list(columns = 1, width = 1, gram = first$gram),
      list(columns = 2:model$size, width = 1, gram = rest$gram)
    ),
    product_cost = 4 * length(model$x) * model$size,
    fixed_cost = call_cost
  )
}

# The scales that bring a matrix's columns to length one, and the Gram matrix after scaling.
unit_columns <- function(x) {
  lengths <- sqrt(colSums(x^2))
  scales <- ifelse(lengths > 0, 1 / lengths, 0)
  x <- x * rep(scales, each = nrow(x))
  cross <- function(rows, columns) crossprod(x[, rows, drop = FALSE], x[, columns, drop = FALSE])
  list(scales = scales, gram = gram_cache(cross, 1))
}

general_design <- function(model, errors, block_norm) {
  size <- model$size
  centred_cross <- function(left, right) {
    crossprod(left, errors$precision(right)) -
      crossprod(errors$centring %*% left, errors$centring %*% right)
  }
  block_of <- function(curve) models$design_columns(models$submodel(model, curve))
  roots <- lapply(seq_len(model$n_curves), function(curve) {
    if (block_norm == "coefficients") {
      return(diag(1 / sqrt(length(model$y)), size))
    }
    block <- block_of(curve)
    inverse_root(centred_cross(block, block))
  })
  columns_of <- function(curves) do.call(cbind, lapply(curves, \(k) block_of(k) %*% roots[[k]]))
  cross <- function(rows, columns) centred_cross(columns_of(rows), columns_of(columns))
  by_columns <- t(vapply(roots, as.vector, numeric(size^2)))
  by_rows <- by_columns[, t(matrix(seq_len(size^2), size)), drop = FALSE]
  spline_gram_times <- spline_gram(model, errors)
  restricted <- function(curves) {
    times <- spline_gram_times(models$submodel(model, curves))
    forward <- rowwise_product(by_rows[curves, , drop = FALSE])
    backward <- rowwise_product(by_columns[curves, , drop = FALSE])
    function(b) backward(times(forward(b)))
  }
  n_rows <- if (ncol(model$z) == 0) model$n_subjects else length(model$y)
  gram <- gram_cache(cross, size)
  splits <- block_norm == "fitted" && model$n_curves * size <= splitting$most_coefficients
  list(
    to_splines = rowwise_product(by_rows),
    from_splines = rowwise_product(by_columns),
    gram_times = restricted(seq_len(model$n_curves)),
    restricted = restricted,
    systems = list(list(columns = seq_len(size), width = size, gram = gram)),
    product_cost = 4 * size * (length(model$x) + length(model$z)),
    fixed_cost = 2 * call_cost + 100 * size * n_rows,
    splitting = if (splits) splitting$make_solver(gram, model$n_curves, size)
  )
}

# From a submodel to the function that multiplies its spline coefficients by its Gram matrix.
# Where no covariate varies in time, a d x d matrix stands for each subject's visits.
spline_gram <- function(model, errors) {
  if (ncol(model$z) > 0) {
    basis <- model$basis$values
    ones <- rep(1, model$size)
    return(function(part) {
      # A few time-invariant covariates are quicker as columns among the others.
      if (ncol(part$x) > few_columns) {
        return(\(g) models$correlations(part, weigh(errors, models$fitted_values(part, g))))
      }
      columns <- models$covariates(part)
      rows <- t(columns)
      function(g) rows %*% (basis * weigh(errors, c((basis * (columns %*% g)) %*% ones)))
    })
  }
  by_subject <- rowwise_product(model$basis$grams(errors$precision(model$basis$values)))
  centring <- model$basis$reduce(errors$centring)
  function(part) {
    function(g) {
      curves <- part$x %*% g
      crossprod(part$x, by_subject(curves) - centring * sum(centring * curves))
    }
  }
}

# The function that multiplies each of k rows by its own d x d matrix. Each of those is a row of
# the (k x d^2) `matrices`, written out row by row.
rowwise_product <- function(matrices) {
  size <- sqrt(ncol(matrices))
  sums <- diag(size)[rep(seq_len(size), each = size), ]
  function(rows) (matrices * as.vector(rows)) %*% sums
}

# The function from curves to their Gram matrix. `cross` is asked only for curves not seen before.
gram_cache <- function(cross, width) {
  known <- integer()
  gram <- matrix(0, 0, 0)
  last <- list(curves = NULL)
  function(curves) {
    if (identical(curves, last$curves)) {
      return(last$gram)
    }
    if (length(added <- setdiff(curves, known)) > 0) {
      strip <- cross(c(known, added), added)
      gram <<- cbind(rbind(gram, t(strip[seq_len(nrow(gram)), , drop = FALSE])), strip)
      known <<- c(known, added)
    }
    rows <- rep((match(curves, known) - 1) * width, each = width) + seq_len(width)
    last <<- list(curves = curves, gram = gram[rows, rows, drop = FALSE])
    last$gram
  }
}
