# Errors that the bridge tells apart by their class, and checks of options.

# The panel does not suit the method.
unsuitable <- function(...) stop(errorCondition(paste0(...), class = "vcm_unsuitable"))

# An option has a wrong value.
bad_option <- function(...) stop(errorCondition(paste0(...), class = "vcm_bad_option"))

# Quote the first few names for a message, and count the rest.
listing <- function(names, most = 8) {
  rest <- if (length(names) > most) paste(" and", length(names) - most, "more")
  paste0(toString(sQuote(utils::head(names, most), FALSE)), rest)
}

check_choice <- function(options, name, choices) {
  value <- options[[name]]
  if (length(value) != 1 || mode(value) != mode(choices) || !value %in% choices) {
    bad_option(name, " must be one of ", listing(choices), ", not ", deparse1(value), ".")
  }
}

check_count <- function(options, name, least = 1) {
  value <- options[[name]]
  if (!is_number(value) || value != round(value) || value < least) {
    bad_option(name, " must be a whole number of at least ", least, ", not ", toString(value), ".")
  }
}

check_positive <- function(options, name, or_zero = FALSE) {
  value <- options[[name]]
  if (!is_number(value) || value < 0 || (value == 0 && !or_zero)) {
    bound <- if (or_zero) "of at least" else "above"
    bad_option(name, " must be a finite number ", bound, " 0, not ", toString(value), ".")
  }
}

is_number <- function(value) is.numeric(value) && length(value) == 1 && is.finite(value)

# Refuse before allocating. The bridge sets the option to what is free; plain R has no limit.
require_memory <- function(bytes, what, remedy) {
  free <- getOption("vcm_bridge.memory", Inf)
  if (bytes > free) {
    gigabytes <- function(count) paste(signif(count / 1e9, 2), "GB")
    unsuitable(
      what, " needs about ", gigabytes(bytes), ", and ", gigabytes(free), " is free. ", remedy
    )
  }
}
