# Adjusted means and their differences: as tables, in LaTeX and in a figure.

vcm_means <- function(fit, covariate, times = NULL, level = 0.95, values = NULL, between = NULL,
                      at = NULL) {
  question <- mean_question(covariate, times, level, values, between, at)
  do.call(ask, c(list(fit, "means"), question))
}

vcm_differences <- function(fit, covariate, times = NULL, scale = "difference", level = 0.95,
                            values = NULL, reference = NULL, between = NULL, at = NULL) {
  question <- mean_question(covariate, times, level, values, between, at)
  do.call(ask, c(list(fit, "differences", scale = scale, reference = reference), question))
}

vcm_means_latex <- function(fit, covariate, times = NULL, scale = "difference", level = 0.95,
                            values = NULL, reference = NULL, between = NULL, at = NULL) {
  means <- named_options(mean_question(covariate, times, level, values, between, at))
  differences <- named_options(list(scale = scale, reference = reference))
  about_fit(fit, "means_latex", means = means, differences = differences)$value
}

mean_question <- function(covariate, times, level, values, between, at) {
  list(
    covariate = covariate, times = listed(times), level = level, values = listed(values),
    between = listed(between), at = if (length(at) > 0) as.list(at)
  )
}

plot_means <- function(fit, covariate, level, scale, values, reference, at, ...) {
  if (length(covariate) != 1) refuse("Name one covariate, as in plot(fit, \"arm\", \"means\").")
  found <- ask(
    fit, "plotted_means",
    covariate = covariate, scale = scale, level = level, values = listed(values),
    reference = reference, at = if (length(at) > 0) as.list(at)
  )
  said <- attributes(found$means)
  levels <- unique(c(found$means$level, found$differences$level))
  setting <- function(x) paste(said$covariate, "=", if (is.numeric(x)) signif(x, 6) else x)
  pens <- rep_len(colours, length(levels))
  draw <- function(table, labels, more) {
    labels$xlab <- said$time
    open_panel(table$time, c(table$lower, table$upper, more), labels, list(...))
    for (i in which(levels %in% table$level)) {
      own <- table[table$level == levels[i], ]
      shade_band(own, pens[i])
      graphics::lines(own$time, own$estimate, col = pens[i], lty = i, lwd = 2)
    }
  }
  caption <- paste0(
    "Lines: ", said$estimate, "s, with ", 100 * level, "% pointwise ", said$meaning, " intervals.",
    if (nrow(found$observed) > 0) " Dots: observed means."
  )
  in_panels(seq_len(1 + !is.null(scale)), caption = caption, function(panel) {
    if (panel == 1) {
      heights <- range(found$means$lower, found$means$upper, found$observed$observed)
      room <- heights[2] + 0.08 * (1 + length(levels)) * diff(heights) # for the legend
      draw(found$means, list(main = "Adjusted means", ylab = said$quantity), c(heights, room))
      seen <- found$observed
      graphics::points(seen$time, seen$observed, pch = 16, col = pens[match(seen$level, levels)])
      names <- setting(levels)
      graphics::legend("topleft", names, col = pens, lty = seq_along(levels), lwd = 2, bty = "n")
    } else {
      is_ratio <- as.numeric(scale != "difference")
      main <- paste("Against", setting(attr(found$differences, "reference")))
      ylab <- paste(scale, if (is_ratio) "for" else "in", said$response)
      draw(found$differences, list(main = main, ylab = ylab, log = strrep("y", is_ratio)), is_ratio)
      graphics::abline(h = is_ratio, col = "grey40")
    }
  })
}
