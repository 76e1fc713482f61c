# gamm's smooth of x at the visits, centred on them, with its standard errors.
required_packages <- "mgcv"

smooth_of <- function(y, time, subject, x) {
  rows <- data.frame(y, time, subject = factor(subject), x)
  model <- mgcv::gamm(y ~ s(time, k = 5) + s(x), random = list(subject = ~1), data = rows)$gam
  terms <- stats::predict(model, type = "terms", terms = "s(x)", se.fit = TRUE)
  list(estimate = c(terms$fit), se = c(terms$se.fit))
}
