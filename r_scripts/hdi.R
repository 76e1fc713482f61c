# Projection, then hdi::lasso.proj at each frequency. The nodewise scores depend on x alone, so the
# first frequency's serve all.

bands <- new.env()
sys.source("lib/paper/frequency_bands.R", bands)
conditions <- bands$conditions

required_packages <- c("hdi", "glmnet")
default_options <- c(bands$band_options, list(betainit = "scaled lasso"))
check_vcm <- bands$check_vcm

fit_vcm <- function(data, options = list()) {
  options <- utils::modifyList(default_options, options)
  conditions$check_choice(options, "betainit", c("scaled lasso", "cv lasso"))
  if (isTRUE(options$bands) && !bands$suits_pooling(data)) {
    warning(
      "hdi's standard errors assume independent subjects of equal variance, which irregular ",
      "times and clusters break: its bands may be too short. 'desparsified' allows for both.",
      call. = FALSE
    )
  }
  bands$fit_with_bands(data, options, function(x, responses, with_bands) {
    check_for_hdi(x, with_bands)
    # The initial fits do not depend on the scores, so without bands any will do.
    lasso_proj(x, responses, if (!with_bands) x, options$betainit)
  })
}

# lasso.proj for each response, with the given scores or else hdi's own.
lasso_proj <- function(x, responses, scores = NULL, betainit = "scaled lasso") {
  fits <- list()
  for (k in seq_len(ncol(responses))) {
    fits[[k]] <- suppressMessages(hdi::lasso.proj(
      unname(x), responses[, k],
      betainit = betainit, Z = unname(scores), return.Z = TRUE, suppress.grouptesting = TRUE
    ))
    scores <- fits[[1]]$Z
  }
  gather <- function(name) sapply(fits, function(fit) as.numeric(fit[[name]]))
  list(
    initial = gather("betahat"), estimates = gather("bhat"), errors = gather("se"),
    sigmas = gather("sigmahat"), scores = scores, degrees_of_freedom = Inf,
    directions = sweep(scores, 2, colSums(scores * x), "/")
  )
}

# What makes lasso.proj fail with a message about something else.
check_for_hdi <- function(x, with_bands) {
  if (ncol(x) < 3) {
    conditions$unsuitable("hdi needs 3 covariates that are not constant. Use 'desparsified'.")
  }
  rare <- apply(x, 2, function(column) nrow(x) - max(tabulate(match(column, column))) < 2)
  if (with_bands && any(rare)) {
    conditions$unsuitable(
      "hdi cannot cross-validate ", conditions$listing(colnames(x)[rare]),
      ", in which all subjects but one agree. Leave them out, or use 'desparsified'."
    )
  }
}
