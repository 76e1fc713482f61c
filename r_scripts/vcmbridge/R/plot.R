# Figures, in base graphics, so that they go to any device.

# Okabe and Ito's colours, which stay distinct under colour blindness.
colours <- c("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")

plot.vcm_fit <- function(x, terms = NULL, which = c("curves", "diagnostics", "subjects", "means"),
                         subjects = NULL, level = 0.95, kind = "simultaneous", ...,
                         scale = "difference", values = NULL, reference = NULL, at = NULL) {
  switch(match.arg(which),
    curves = plot_curves(x, terms, level, kind, ...),
    diagnostics = plot_diagnostics(x, ...),
    subjects = plot_subjects(x, subjects, ...),
    means = plot_means(x, terms, level, scale, values, reference, at, ...)
  )
  invisible(x)
}

# Draw a panel for each item, and a caption below. A single panel keeps the user's layout.
in_panels <- function(items, draw, caption = NULL) {
  if (length(items) == 0) refuse("Name at least one term or subject to plot.")
  if (length(items) > 1) {
    layout <- rev(grDevices::n2mfrow(min(length(items), 9)))
    margins <- list(mar = c(3.2, 3.2, 2, 0.8), mgp = c(2, 0.6, 0), oma = c(1.5, 0, 0, 0))
    before <- graphics::par(c(list(mfrow = layout), margins))
    on.exit(graphics::par(before))
  }
  for (item in items) {
    draw(item)
    if (length(items) == 1) {
      graphics::mtext(caption, side = 1, line = 4, cex = 0.75)
    } else if (all(graphics::par("mfg")[1:2] == 1)) {
      graphics::mtext(caption, side = 1, line = 0.2, cex = 0.75, outer = TRUE)
    }
  }
}

# An empty panel around these points. The user's `given` arguments come before `defaults`.
open_panel <- function(x, y, defaults, given) {
  limits <- list(x = range(x), y = range(y, finite = TRUE), type = "n")
  do.call(graphics::plot, utils::modifyList(c(limits, defaults), given), quote = TRUE)
}

plot_curves <- function(fit, terms, level, kind, ...) {
  terms <- if (is.null(terms)) about(fit)$leading else expand_terms(fit, terms)
  terms <- as_shaped(fit, terms)
  plain <- setdiff(terms, unlist(about(fit)$shaped))
  curves <- ask(fit, "curves")
  has_bands <- about(fit)$has_bands && length(plain) > 0
  bands <- if (has_bands) vcm_band(fit, plain, NULL, c(level, 0.95)[1], kind)
  lines <- c(
    if (NROW(bands) > 0) {
      paste0("Lines: ", estimate_of(about(fit)), "s", if (!is.null(level)) ", with the ",
             if (!is.null(level)) attr(bands, "label"), ".")
    },
    if (!all(plain %in% bands$term)) paste0("Dashed: the ", attr(curves, "estimate"), ".")
  )
  in_panels(terms, caption = paste(lines, collapse = " "), function(term) {
    if (!term %in% plain) {
      return(plot_shape(fit, term, level, kind, ...))
    }
    band <- bands[bands$term == term, ]
    time <- curves[[1]]
    curve <- if (NROW(band) > 0) band$estimate else curves[-1][[term]]
    if (is.null(level)) band <- band[0, ]
    zero <- if (term != "(Intercept)") 0
    labels <- list(main = term, xlab = about(fit)$time, ylab = effect_label(fit, term))
    open_panel(time, c(curve, band$lower, band$upper, zero), labels, list(...))
    graphics::abline(h = zero, col = "grey60")
    if (NROW(band) > 0) shade_band(band, colours[1])
    graphics::lines(time, curve, col = colours[1], lwd = 2, lty = 2 - term %in% bands$term)
  })
}

shade_band <- function(band, colour) {
  outline <- c(band$lower, rev(band$upper))
  shade <- grDevices::adjustcolor(colour, 0.18)
  graphics::polygon(c(band$time, rev(band$time)), outline, col = shade, border = NA)
}

effect_label <- function(fit, term) {
  family <- about(fit)$family
  link <- switch(family, gaussian = "", binomial = "log odds of ", "log rate of ")
  scale <- paste0(link, about(fit)$response)
  if (term == "(Intercept)") scale else paste("Effect on", scale)
}

plot_diagnostics <- function(fit, ...) {
  found <- vcm_diagnostics(fit)
  residuals <- found$visits$standardised
  scatter <- function(x, y, xlab, slope = 0) {
    open_panel(x, y, list(xlab = xlab, ylab = "Standardised residual"), list(...))
    graphics::points(x, y, pch = 16, cex = 0.6, col = grDevices::adjustcolor(colours[1], 0.5))
    graphics::abline(0, slope, col = "grey40")
  }
  caption <- "Each residual is the error of predicting a visit from the subject's earlier ones."
  panels <- c(1:3, if (nrow(found$correlation) > 0) 4, 4 + seq_along(found$covariates))
  in_panels(panels, caption = caption, function(panel) {
    if (panel > 4) {
      return(scatter(found$covariates[[panel - 4]], residuals, names(found$covariates)[panel - 4]))
    }
    switch(panel,
      scatter(found$visits$time, residuals, about(fit)$time),
      scatter(found$visits$forecast, residuals, "Prediction"),
      scatter(stats::qqnorm(residuals, plot.it = FALSE)$x, residuals, "Normal quantile", 1),
      plot_correlation(found$correlation, ...)
    )
  })
}

plot_correlation <- function(table, ...) {
  labels <- list(xlab = "Visits apart", ylab = "Correlation within subjects")
  open_panel(table$lag, c(table$before, table$left, 0, 1.2), labels, list(...))
  graphics::abline(h = 0, col = "grey40")
  graphics::matlines(table$lag, table[c("before", "left")], "b", 1, pch = 16, col = colours[2:1])
  names <- c("before subjects' curves", "left")
  graphics::legend("topright", names, col = colours[2:1], pch = 16, bty = "n", cex = 0.85)
}

plot_subjects <- function(fit, subjects, ...) {
  visits <- visits_of(fit)
  visits <- split(visits, format(visits$subject, scientific = FALSE, trim = TRUE, justify = "none"))
  if (is.null(subjects)) {
    ranked <- names(sort(vapply(visits, function(own) mean(own$fitted - own$population), 0)))
    subjects <- unique(ranked[round(seq(1, length(ranked), length.out = 6))])
  }
  subjects <- format(subjects, scientific = FALSE, trim = TRUE, justify = "none")
  for (id in setdiff(subjects, names(visits))) {
    refuse("No subject has the id ", sQuote(id, FALSE), ".", kind = "DataError")
  }
  shown <- do.call(rbind, visits[subjects])
  caption <- "Responses, with the subject's own curve (solid) and the population's (dashed)."
  in_panels(subjects, caption = caption, function(id) {
    own <- visits[[id]][order(visits[[id]]$time), ]
    labels <- list(main = paste("Subject", id), xlab = about(fit)$time, ylab = about(fit)$response)
    open_panel(shown$time, unlist(shown[c("response", "fitted", "population")]), labels, list(...))
    graphics::points(own$time, own$response, pch = 16, cex = 0.8)
    graphics::lines(own$time, own$fitted, col = colours[1], lwd = 2)
    graphics::lines(own$time, own$population, col = colours[2], lty = 2)
  })
}

plot.vcm_comparison <- function(x, terms = NULL, ...) {
  if (is.null(terms)) terms <- utils::head(about(x)$leading, 6)
  for (term in setdiff(terms, x$curves$term)) {
    refuse("The comparison has no curve of ", sQuote(term, FALSE), ".", kind = "DataError")
  }
  methods <- unique(x$curves$method)
  in_panels(terms, caption = "", function(term) {
    curves <- x$curves[x$curves$term == term, ]
    open_panel(curves$time, curves$estimate, list(main = term, xlab = "Time", ylab = ""), list(...))
    pens <- rep_len(colours, length(methods))
    for (i in seq_along(methods)) {
      own <- curves[curves$method == methods[i], ]
      graphics::lines(own$time, own$estimate, col = pens[i], lty = i, lwd = 2)
    }
    if (term == terms[1]) {
      graphics::legend("topleft", methods, col = pens, lty = seq_along(methods), lwd = 2, bty = "n")
    }
  })
  invisible(x)
}

plot.vcm_study <- function(x, measure = NULL, ...) {
  measures <- unique(x$summary$measure)
  if (is.null(measure)) measure <- c(intersect(c("scaled_ise", "ise"), measures), measures)[1]
  if (!isTRUE(measure %in% measures)) refuse("measure must be one of ", toString(measures), ".")
  rows <- x$summary[x$summary$measure == measure, ]
  limits <- rows$mean + outer(2 * rows$se, c(-1, 1))
  caption <- "Means, with two Monte Carlo standard errors on each side."
  in_panels(unique(rows$scenario), caption = caption, function(scenario) {
    own <- which(rows$scenario == scenario)
    places <- seq_along(own)
    labels <- list(main = scenario, xlab = "", ylab = measure, xaxt = "n", cex.main = 1)
    open_panel(c(0.5, length(own) + 0.5), c(limits, rows$mean), labels, list(...))
    graphics::axis(1, places, rows$method[own], gap.axis = -1)
    graphics::segments(places, limits[own, 1], y1 = limits[own, 2], col = colours[1], lwd = 2)
    graphics::points(places, rows$mean[own], pch = 16, col = colours[1])
  })
  invisible(x)
}
