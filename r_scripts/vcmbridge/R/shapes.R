# Terms such as s(age) and since(law), as functions of a covariate or of the time since a switch.

vcm_shape <- function(fit, term, values = NULL, time = NULL, level = 0.95, kind = "simultaneous") {
  ask(fit, "shape", term = term, values = listed(values), time = time, level = level, kind = kind)
}

# With each spline once, in place of its columns.
as_shaped <- function(fit, terms) {
  owners <- unlist(about(fit)$shaped)
  unique(ifelse(terms %in% names(owners), owners[terms], terms))
}

# One panel. A `level` of NULL leaves the band out.
plot_shape <- function(fit, term, level, kind, ...) {
  shape <- vcm_shape(fit, term, level = c(level, 0.95)[1], kind = kind)
  band <- data.frame(time = shape$value, shape[c("lower", "upper")])
  if (is.null(level) || anyNA(band)) band <- band[0, ]
  labels <- list(main = term, xlab = attr(shape, "variable"), ylab = effect_label(fit, term))
  open_panel(shape$value, c(shape$estimate, band$lower, band$upper, 0), labels, list(...))
  graphics::abline(h = 0, col = "grey60")
  if (nrow(band) > 0) shade_band(band, colours[1])
  graphics::lines(shape$value, shape$estimate, col = colours[1], lwd = 2)
  graphics::rug(unlist(attr(shape, "rug")), quiet = TRUE)
}
