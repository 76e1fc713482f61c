# A fit in print, and its table of effects in the forms that R users know.

print_heading <- function(method, description) {
  cat("Varying coefficient model, fitted by ", method, "\n", sep = "")
  lines <- paste0(names(description), ": ", description)
  lines <- sub("^(.{200}\\S*) .{20,}$", "\\1 ...", lines) # a formula may name thousands of terms
  writeLines(strwrap(lines, getOption("width"), 2, 4))
}

print_notes <- function(notes) {
  notes <- unique(notes[nzchar(notes)])
  if (length(notes) > 0) writeLines(c("", strwrap(paste("Note:", notes), exdent = 2)))
}

some_of <- function(names, most = 10) {
  rest <- if (length(names) > most) paste(" and", length(names) - most, "more")
  if (length(names) == 0) "none" else paste0(toString(utils::head(names, most)), rest)
}

print.vcm_fit <- function(x, ...) {
  print_heading(x$method, about(x)$description)
  chosen <- if (is.null(about(x)$chosen)) x$selected else about(x)$chosen
  used <- paste("Selected:", some_of(chosen))
  more <- "summary() has the variances, effects and checks, and plot() the curves."
  writeLines(c("", strwrap(used, exdent = 2), more))
  print_notes(about(x)$notes)
  invisible(x)
}

# A method without standard errors still has average effects: those of its curves.
effects_of <- function(fit, level = 0.95, between = NULL) {
  if (about(fit)$has_bands) {
    return(vcm_effects(fit, level, between))
  }
  times <- visits_of(fit)$time
  if (!is.null(between)) times <- times[times >= between[1] & times <= between[2]]
  if (length(times) == 0) refuse("No visit lies in the window `between`. Widen it.")
  estimate <- colMeans(coef.vcm_fit(fit, times = times))
  table <- data.frame(term = names(estimate), estimate, row.names = NULL)
  table[c("se", "df", "lower", "upper", "p_value", "q_value")] <- NA_real_
  table
}

# The rows of terms, in the fit's order, without those that are only joint tests.
of_terms <- function(fit, effects) {
  averaged <- intersect(unlist(about(fit)$shaped), effects$term[!is.na(effects$estimate)])
  terms <- fit$terms$term
  units <- unlist(about(fit)$shaped)[terms]
  terms[units %in% averaged] <- units[units %in% averaged]
  effects[stats::na.omit(match(unique(terms), effects$term)), ]
}

coef.vcm_fit <- function(object, times = NULL, between = NULL, ..., shrunken = FALSE) {
  refuse_extras(...)
  if (!is.null(times)) {
    shrunken <- shrunken || !about(object)$has_bands
    return(as_labelled_matrix(ask(object, "curves", times = listed(times), shrunken = shrunken)))
  }
  if (shrunken) refuse("The shrunken curves are given at times. Add the argument times.")
  effects <- of_terms(object, effects_of(object, between = between))
  stats::setNames(effects$estimate, effects$term)
}

confint.vcm_fit <- function(object, parm, level = 0.95, between = NULL, ...) {
  refuse_extras(...)
  effects <- of_terms(object, vcm_effects(object, level, between))
  limits <- cbind(effects$lower, effects$upper)
  percents <- format(50 * (1 + c(-level, level)), trim = TRUE, scientific = FALSE, digits = 3)
  dimnames(limits) <- list(effects$term, paste(percents, "%"))
  if (missing(parm)) {
    return(limits)
  }
  limits[if (is.character(parm)) expand_terms(object, parm) else parm, , drop = FALSE]
}

# The names of the arguments are broom's.
tidy_fit <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, # nolint
                     between = NULL, ...) {
  effects <- of_terms(x, effects_of(x, conf.level, between))
  scale <- if (exponentiate) exp else identity
  table <- data.frame(
    term = effects$term, estimate = scale(effects$estimate), std.error = effects$se,
    statistic = effects$estimate / effects$se, df = effects$df, p.value = effects$p_value,
    q.value = effects$q_value
  )
  if (conf.int) table[c("conf.low", "conf.high")] <- scale(effects[c("lower", "upper")])
  table
}

summary.vcm_fit <- function(object, between = NULL, ...) {
  refuse_extras(...)
  effects <- effects_of(object, between = between)
  own <- of_terms(object, effects)
  coefficients <- cbind(own$estimate, own$se, own$df, own$estimate / own$se, own$p_value)
  dimnames(coefficients) <- list(own$term, c("Estimate", "Std. Error", "df", "t value", "Pr(>|t|)"))
  parts <- list(
    method = object$method, call = object$call, about = about(object),
    between = between, coefficients = coefficients, effects = effects
  )
  parts <- c(parts, remembered(object, "overview"))
  structure(parts, class = "summary.vcm_fit")
}

print.summary.vcm_fit <- function(x, digits = max(3, getOption("digits") - 3), most = 30, ...) {
  print_heading(x$method, x$about$description)
  print_variances(x$variances, nzchar(x$about$scale), digits)
  window <- if (!is.null(x$between)) paste(" from", x$between[1], "to", x$between[2])
  scale <- if (nzchar(x$about$scale)) paste0("; ", x$about$scale)
  which <- paste0("each curve's ", estimate_of(x$about), ", averaged over the visits")
  title <- paste0("Coefficients (", which, window, scale, "):")
  writeLines(c("", strwrap(title)))
  table <- x$coefficients
  rank <- if (x$about$has_bands) table[, "Pr(>|t|)"] else -abs(table[, "Estimate"])
  shown <- table[sort(utils::head(union(1, order(rank)), most)), , drop = FALSE]
  if (x$about$has_bands) {
    shown[, "df"] <- round(shown[, "df"], 1)
    stats::printCoefmat(shown, digits, cs.ind = 1:2, tst.ind = 4, ...)
  } else {
    print(shown[, "Estimate", drop = FALSE], digits = digits)
    cat("This method gives no standard errors.\n")
  }
  if (nrow(shown) < nrow(table)) {
    cat(nrow(table) - nrow(shown), "more terms are in coef(summary(fit)).\n")
  }
  listed <- x$effects[x$effects$term %in% rownames(shown), ]
  if (x$about$has_bands) {
    print_comparisons(listed, digits)
    print_curve_tests(x$effects, x$about$units, digits, most)
  }
  credible <- identical(attr(x$effects, "meaning"), "credible")
  writeLines(c("", strwrap(paste("Convergence:", x$convergence), exdent = 2)))
  if (length(x$checks) == 0) cat("Checks: none failed.\n")
  print_notes(c(
    x$checks,
    if (credible) "Errors and p-values are posterior standard deviations and tail probabilities.",
    listed$note, x$about$notes
  ))
  invisible(x)
}

print_variances <- function(variances, has_link, digits) {
  scale <- if (has_link) ", on the link's scale"
  cat("\nVariances (averaged over the visits", scale, "):\n", sep = "")
  table <- cbind(as.matrix(variances[2:4]), sqrt(variances$variance), variances$share)
  dimnames(table) <- list(variances$grouping, c("Variance", "2.5 %", "97.5 %", "Std.Dev.", "Share"))
  print(table, digits = digits - 1, na.print = "")
}

# What the time-varying covariates' estimates compare, beside those under stronger assumptions.
print_comparisons <- function(effects, digits) {
  effects <- effects[grepl("within", effects$compares), ]
  if (nrow(effects) == 0) {
    return()
  }
  table <- data.frame(Compares = effects$compares, row.names = effects$term)
  for (name in sub("^estimate_", "", grep("^estimate_", names(effects), value = TRUE))) {
    estimate <- effects[[paste0("estimate_", name)]]
    se <- effects[[paste0("se_", name)]]
    cells <- paste0(signif(estimate, digits - 1), " (", signif(se, digits - 1), ")")
    if (any(!is.na(estimate))) table[[name]] <- ifelse(is.na(estimate), "", cells)
  }
  beside <- if (ncol(table) > 1) {
    ". Beside it, estimates (standard errors) that guard less against confounding: see `within`"
  }
  writeLines(c("", strwrap(paste0("What each time-varying term compares", beside, "."))))
  print(table, right = FALSE)
}

print_curve_tests <- function(effects, units, digits, most) {
  # A factor has a row of its own, unless it has only one term.
  covariates <- c(names(units), unlist(units[lengths(units) == 1]))
  tests <- effects[effects$term %in% covariates & !is.na(effects$curve_p_value), ]
  if (nrow(tests) == 0) {
    return()
  }
  shown <- tests[utils::head(order(tests$curve_p_value), most), ]
  figures <- lapply(shown[c("curve_p_value", "curve_q_value")], format.pval, max(1, digits - 1))
  cat("\nTests of no effect at any time (q allows for false discoveries among them):\n")
  print(data.frame(p = figures[[1]], q = figures[[2]], row.names = shown$term))
  if (nrow(shown) < nrow(tests)) cat(nrow(tests) - nrow(shown), "more are in vcm_effects(fit).\n")
}
