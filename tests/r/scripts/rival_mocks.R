# Stand-ins for the rival packages, so that our side is tested where they are absent. Each fits
# straight curves by least squares, and returns them in the shape that its package's manual gives.
# Draws are that fit plus `wobble` times noise, or times a trend, which no sampler should have.

helpers <- new.env()
sys.source("with_fakes.R", helpers)

# (2 x curves) each curve's value at time 0 and its slope.
lines_of <- function(y, time, covariates) {
  design <- do.call(cbind, lapply(seq_len(ncol(covariates)), \(j) covariates[, j] * cbind(1, time)))
  matrix(stats::lm.fit(design[!is.na(y), ], y[!is.na(y)])$coefficients, 2)
}

wide_lines <- function(y, times, x) lines_of(c(y), times[col(y)], x[row(y), ])

# nolint start: object_name_linter. The names are the packages'.
mocks <- function(trend) {
  wobble <- function(n) 1e-3 * c(scale(if (trend) seq_len(n) else stats::rnorm(n)))
  list(
    VCBART_cs = function(Y_train, X_train, Z_cont_train, Z_cont_test, nd, burn, thin, ...) {
      means <- cbind(1, Z_cont_test) %*% lines_of(Y_train, Z_cont_train, cbind(1, X_train))
      noise <- c(rep(9, burn), rep(1 + wobble(nd), each = thin))
      draws <- outer(wobble(nd), means, "+")
      list(betahat.test.mean = means, betahat.test = draws, sigma = noise, rho = noise / 2)
    },
    fosr = function(Y, tau, X, nsave, ...) {
      list(
        fk = outer(rep(1, nsave), cbind(1, tau)), sigma_e = 1 + wobble(nsave),
        sigma_g = outer(1 + wobble(nsave), matrix(1, nrow(X), 2)),
        alpha = outer(wobble(nsave), t(wide_lines(Y, tau, X)), "+")
      )
    },
    fosr_gbpv = function(fk, alpha) seq_len(dim(alpha)[2]) / 10,
    fosr_select = function(X, ...) cbind(seq_len(ncol(X)) == 2, 0),
    spikeSlabGAM = function(formula, data, mcmc, ...) {
      labels <- grep("^v", names(data), value = TRUE)
      time <- c(scale(data$u))
      # As in the package, an interaction is what its main effects leave of the product.
      product <- function(v) stats::lm.fit(cbind(1, time, v), time * v)$residuals
      design <- cbind(1, time, as.matrix(data[labels]), sapply(data[labels], product))
      names <- c(sprintf("lin(%s)", labels), sprintf("lin(u):lin(%s).1", labels))
      colnames(design) <- c("u(Int)", "lin(u)", names)
      fixed <- stats::lm.fit(design, data$y)$coefficients
      random <- stats::model.matrix(~ id - 1, data)
      colnames(random) <- paste0("rnd(id).", seq_len(ncol(random)))
      chains <- function(values) {
        lapply(seq_len(mcmc$nChains), \(chain) outer(wobble(mcmc$chainLength), values, "+"))
      }
      in_slab <- ifelse(names == "lin(u):lin(v1).1", 1, 0.00025)
      gamma <- matrix(in_slab, mcmc$chainLength, length(names), TRUE, list(NULL, names))
      beta <- chains(c(fixed, rep(1, ncol(random))))
      samples <- list(beta = beta, gamma = list(gamma), sigma2 = chains(1))
      list(X = cbind(design, random), samples = samples)
    },
    fosr.vs = function(formula, data, ...) {
      times <- seq_len(ncol(data$y))
      x <- stats::model.matrix(formula, data)
      list(coefficients = t(cbind(1, times) %*% wide_lines(data$y, times, x)))
    },
    boost_control = list,
    gamboost = function(formula, data, ...) {
      lines <- lines_of(data$y - 0.3, data$u, cbind(1, as.matrix(data[grep("^v", names(data))])))
      structure(list(lines = lines, offset = 0.3), class = "mock")
    },
    Gaussian = function() NULL,
    cvrisk = function(model, weights, ...) rep(list(model), ncol(weights)),
    risk = function(model) 1 + abs(0:model$n_steps - 300),
    selected = function(model) seq_len(ncol(model$lines)),
    predict = function(model, at, which) cbind(1, at$u) %*% model$lines[, which]
  )
}
# nolint end

# fit_vcm of the shipped script, with the stand-ins in place of its package.
default_options <- list(script = NULL, trend = FALSE)
fit_vcm <- function(data, options) {
  script <- helpers$with_fakes(options$script, mocks(options$trend))
  script[["[.mock"]] <- function(model, n_steps) `$<-`(model, "n_steps", n_steps)
  script$attachNamespace <- script$detach <- script$asNamespace <- function(name) baseenv()
  script$fit_vcm(data)
}
