# mgcv's quickest way to a curve for each covariate beside a smooth per subject.

required_packages <- "mgcv"

fit <- function(y, time, subject, x, size) {
  frame <- data.frame(y = y, time = time, subject = factor(subject), x = x)
  terms <- c(
    "s(time, bs = 'cr')", sprintf("s(time, by = %s, bs = 'cr')", names(frame)[-(1:3)]),
    sprintf("s(time, subject, bs = 'fs', xt = 'cr', k = %d)", size)
  )
  model <- mgcv::bam(stats::reformulate(terms, "y"), data = frame, discrete = TRUE)
  sum(model$edf)
}
