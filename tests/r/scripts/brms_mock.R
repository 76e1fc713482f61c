# Stand-ins for brms and rstan, whose compiler is too slow for tests. They fit straight curves by
# least squares, and give the shapes that the manuals describe. Compiling shows as a warning.

helpers <- new.env()
sys.source("with_fakes.R", helpers)

mocks <- function(cache) {
  wobble <- function(fit) 1e-3 * c(scale(stats::rnorm(fit$fit$n_draws)))
  design <- function(rows) {
    covariates <- cbind(1, as.matrix(rows[grep("^v", names(rows))]))
    cbind(covariates, covariates * rows$u)
  }
  list(
    R_user_dir = function(...) cache,
    set_prior = function(...) NULL,
    make_stancode = function(formula, ...) deparse(formula),
    make_standata = function(...) NULL,
    stan_model = function(...) warning("compiled"),
    brm = function(data, ...) list(lines = stats::lm.fit(design(data), data$y)$coefficients),
    sampling = function(program, data, chains, warmup, iter, thin, ...) {
      warning("The largest R-hat is NA")
      list(n_draws = chains * (iter - warmup) / thin)
    },
    rename_pars = identity,
    get_num_divergent = function(fit) 0,
    posterior_linpred = function(fit, newdata, ...) {
      outer(wobble(fit), rowSums(design(newdata))) +
        rep(design(newdata) %*% fit$lines, each = fit$fit$n_draws)
    },
    as.matrix = function(fit, variable) 0.5 + wobble(fit),
    VarCorr = function(fit, ...) list(id = list(cov = outer(1 + wobble(fit), diag(4:1))))
  )
}

default_options <- list(script = NULL, cache = NULL)
fit_vcm <- function(data, options) {
  fakes <- mocks(options$cache)
  script <- helpers$with_fakes(options$script, fakes)
  script$as.matrix <- function(x, ...) if (is.list(x)) fakes$as.matrix(x) else base::as.matrix(x)
  script$getNamespaceVersion <- function(name) "0"
  script$fit_vcm(data, list(n_draws = 200))
}
