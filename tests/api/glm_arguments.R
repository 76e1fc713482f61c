# R's usual arguments, beside glm(). Each check is printed with whether it holds.

source(reticulate::import("vcm_bridge")$r_file())
set.seed(1)
d <- expand.grid(week = 1:4, id = 1:40)
d <- transform(d, x = rnorm(160), days = runif(160, 20, 60), n = 5 + week, w = runif(160, 1, 4))
d <- transform(d, k = rbinom(160, n, plogis(x)), b = rbinom(160, 1, plogis(x)), y = x + rnorm(160))
d <- transform(d, f = n - k, arm = gl(2, 4, 160), reversed = factor(b, 1:0))
year <- 365.25
cutoff <- 30
degree <- 2
kept <- c(1, 2, 4)
squash <- function(values) sqrt(values) / 3

check <- function(name, holds) cat("@", name, isTRUE(holds), "\n")
refusal <- function(code) tryCatch(code, VcmError = conditionMessage)
reloaded <- function(fit) vcm_load(vcm_save(fit, tempfile()))
alike <- function(a, b) isTRUE(all.equal(unname(a), unname(b), tolerance = 1e-6))

# With every term constant and independent errors, gee solves the equations of glm().
as_vcm <- function(call) {
  call[[1]] <- quote(vcm_fit)
  plain <- list(working = "independence", constant = "all", within = "none", n_basis = 1)
  suppressWarnings(eval(as.call(c(as.list(call), subject = "id", time = "week", "gee", plain))))
}
models <- alist(
  glm(cbind(k, f) ~ x, data = d, family = binomial),
  glm(k / n ~ x, data = d, family = binomial, weights = n),
  glm(reversed ~ x, data = d, family = binomial),
  glm(b ~ x + offset(days / cutoff), data = d, family = binomial),
  glm(k ~ x + offset(log(days / year)), data = d, family = poisson),
  glm(k ~ x, data = d, family = poisson, offset = log(days), weights = d$w * 1000),
  glm(k ~ offset(x) + I(days > cutoff), data = d, family = poisson, offset = log(days)),
  glm(y ~ arm / x, data = d, subset = days > cutoff & week %in% kept, weights = w / mean(w)),
  glm(y ~ x, data = d, subset = -(1:8)),
  glm(y ~ splines::ns(days, knots = quantile(days, 1:2 / 3)) + poly(x, degree), data = d),
  glm(b ~ cut(days, seq(20, 60, 10)), data = d, family = binomial)
)
for (call in models) {
  theirs <- suppressWarnings(eval(call))
  ours <- as_vcm(call)
  expected <- predict(theirs, d)
  check(deparse1(call), nobs(ours) == nobs(theirs) && alike(predict(reloaded(ours), d), expected))
}

own <- as_vcm(quote(glm(k ~ x + offset(squash(days)), data = d, family = poisson)))
theirs <- glm(k ~ x + offset(squash(days)), data = d, family = poisson)
check("a function of the user's", alike(predict(own, d[9:5, ]), predict(theirs, d[9:5, ])))
said <- tryCatch(vcm_save(own, tempfile()), VcmWarning = conditionMessage)
check("which cannot be saved", grepl("Only R can compute squash(days)", said, fixed = TRUE))

new <- data.frame(id = 0, week = 2, x = 0, w = 20)
interval <- function(fit) predict(fit, new, interval = "prediction")
halved <- vcm_fit(y ~ x, d, "id", "week", "gee", weights = w / cutoff)
whole <- vcm_fit(y ~ x, d, "id", "week", "gee", weights = "w")
check("new rows' weights", alike(interval(reloaded(halved)), interval(whole)))

curved <- vcm_fit(y ~ s(x) + lag(x) + (1 | id), d, "id", "week", "gee")
shape <- vcm_shape(curved, "s(x)", c(-1, 1))
check("a shape", abs(diff(shape$estimate) - 2) < 0.7 && all(shape$lower < shape$estimate))
check("a line", vcm_test(curved, "s(x)", "linear")$p.value > 0.01)
check("several terms", vcm_test(curved, c("s(x)", "lag(x)"))$p.value < 0.01)
predicted <- suppressWarnings(predict(curved, d))
check("rows without a lag", identical(unname(is.na(predicted)), d$week == 1))
later <- predict(curved, d[2, ], history = transform(d[1, ], x = 0))
check("a lag from the history", is.finite(later))

d$f[c(2, 7, 30)] <- d$days[c(2, 7, 30)] <- 99
coded <- function(call) {
  call[c("data", "reading", "na.action")] <- list(quote(d), list(na_values = 99), na.omit)
  nobs(as_vcm(call))
}
check("codes in cbind", coded(quote(glm(cbind(k, f) ~ x, family = binomial))) == 157)
check("in an offset", coded(quote(glm(k ~ offset(squash(days)), family = poisson))) == 157)
check("in a subset", coded(quote(glm(y ~ x, subset = f > -1))) == 157)

d$y[13] <- NA
said <- refusal(vcm_fit(y ~ x, d, "id", "week", "gee", subset = id > 2))
check("rows of the data", grepl("row 13 of data. ", said, fixed = TRUE))
said <- refusal(predict(whole, transform(new, x = NA)))
check("rows of new data", grepl("row 1 of newdata. ", said, fixed = TRUE))
check("na.pass", grepl("na.omit", refusal(vcm_fit(y ~ x, d, "id", "week", na.action = na.pass))))
check("unknown", grepl("subset.*'age'", refusal(vcm_fit(y ~ x, d, "id", "week", subset = age > 1))))
