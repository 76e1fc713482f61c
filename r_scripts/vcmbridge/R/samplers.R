# For the author of a method: a file to start from, and calibration.

vcm_new_method <- function(file, sampler = FALSE) {
  arguments <- list(file = path.expand(file), sampler = isTRUE(sampler))
  invisible(run_task("new_method", function(folder) arguments)$path)
}

vcm_calibrate <- function(method, generator = NULL, replicates = 500, ..., design = NULL,
                          terms = NULL, out = NULL) {
  if (is.null(method)) refuse("Name the sampler to calibrate.")
  options <- list(generator = generator, replicates = replicates, ..., design = design)
  options$terms <- listed(terms)
  structure(try_method("calibrate", method, options, out), class = "vcm_calibration")
}

# A task on one method: a name, a file or a function, or a list of that and its options.
try_method <- function(task, method, options, out) {
  if (!is.null(out)) options$out <- path.expand(out)
  run_task(task, function(folder) {
    entry <- if (!is.null(method)) method_entries(list(method), folder)[[1]]
    list(method = entry, options = named_options(with_function_files(options, folder), folder))
  })
}

print.vcm_calibration <- function(x, ...) {
  writeLines(strwrap(strsplit(x$printed, "\n", fixed = TRUE)[[1]], exdent = 2))
  invisible(x)
}

summary.vcm_calibration <- function(object, ...) object$summary

plot.vcm_calibration <- function(x, quantities = NULL, ...) {
  table <- x$summary
  if (is.null(quantities)) quantities <- utils::head(table$quantity[order(table$p_value)], 9)
  for (name in setdiff(quantities, table$quantity)) {
    refuse(sQuote(name, FALSE), " was not ranked. Choose from summary(x)$quantity.")
  }
  edges <- unique(round(seq(0, x$n_ranked + 1, length.out = 11)))
  shares <- diff(edges) / (x$n_ranked + 1)
  left <- edges[-length(edges)]
  caption <- "Grey holds 99% of a correct sampler's bars. Ranks in red are not uniform."
  in_panels(quantities, caption = caption, function(name) {
    counts <- tabulate(findInterval(x$ranks[[name]], edges), length(shares))
    low <- stats::qbinom(0.005, sum(counts), shares)
    high <- stats::qbinom(0.995, sum(counts), shares)
    labels <- list(main = name, xlab = "Rank of the truth", ylab = "Replicates", cex.main = 1)
    open_panel(edges, c(0, counts, high), labels, list(...))
    graphics::rect(left, low, edges[-1], high, col = "grey90", border = NA)
    colour <- colours[1 + (table$p_adjusted[table$quantity == name] < 0.01)]
    shade <- grDevices::adjustcolor(colour, 0.75)
    graphics::rect(left, 0, edges[-1], counts, col = shade, border = "white")
  })
  invisible(x)
}
