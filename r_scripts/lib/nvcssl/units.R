# The option `standardize`: NVC-SSL's priors are fixed numbers, which suit data in standard units.

units <- new.env()
sys.source("lib/standard_units.R", units)
conditions <- units$conditions

# fit(data, options), on a centred and scaled response and covariates if the options ask for that.
# The result is in the user's units either way.
fit_in_units <- function(data, options, fit) {
  conditions$check_choice(options, "standardize", c(TRUE, FALSE))
  if (!options$standardize) {
    return(fit(data, options))
  }
  if (all(data$y == data$y[1])) conditions$unsuitable("The response is constant.")
  standard <- units$standardise(data)
  in_user_units(fit(in_standard_units(data, standard), options), standard)
}

# The searches end at thresholds, which a last digit can tip. Rounding removes that trace of units.
in_standard_units <- function(data, standard) {
  values <- matrix(0, length(data$y), ncol(data$x) + ncol(data$z))
  values[, standard$covariates$kept] <- round(standard$covariates$values, 9)
  invariant <- seq_len(ncol(values)) <= ncol(data$x)
  data$y <- round(standard$frame$y, 9)
  data$x <- values[!duplicated(data$subject), invariant, drop = FALSE]
  data$z <- values[, !invariant, drop = FALSE]
  data
}

in_user_units <- function(result, standard) {
  carry <- function(values) units$in_user_units(values[, standard$positions], standard)
  rescale <- function(parts, variances) {
    for (name in intersect(names(parts), variances)) {
      parts[[name]] <- parts[[name]] * standard$spread^2
    }
    parts
  }
  result$curves <- carry(result$curves)
  result$details <- rescale(result$details, c("noise_variance", "cv_error"))
  if (!is.null(result$draws)) {
    result$draws <- rescale(result$draws, c("noise", "effect_covariance"))
    # B-splines sum to 1, so their coefficients change units as the curves' values do.
    terms_last <- aperm(result$draws$coefficients, c(1, 3, 4, 2))
    terms_last[] <- carry(matrix(terms_last, ncol = length(standard$terms)))
    result$draws$coefficients <- aperm(terms_last, c(1, 4, 2, 3))
    result$draws$inclusion[1] <- NaN # that of the curve at the covariates' means, not the user's
  }
  result
}
