# Methods side by side: on held-out subjects, in rehearsals and in simulation studies.

# A function that tries methods on the user's data.
judge_on_data <- function(task, class) {
  function(formula, data, subject, time, methods = NULL, ..., family = NULL, trials = NULL,
           exposure = NULL, weights = NULL, cluster = NULL, reading = list(), out = NULL,
           offset = NULL, subset = NULL,
           na.action = NULL) { # nolint: object_name_linter. It is R's own name.
    given <- unevaluated(environment())
    model <- describe_model(
      formula, data, subject, time, cluster, reading, family, given, parent.frame(), na.action
    )
    judge(task, class, list(data = model$options), methods, list(...), out)
  }
}

vcm_compare <- judge_on_data("compare", "vcm_comparison")

vcm_rehearse <- judge_on_data("rehearse", "vcm_study")

vcm_study <- function(spec = list(), ..., replicates = NULL, out = NULL, jobs = 1,
                      scheduler = NULL) {
  options <- list(replicates = replicates, jobs = jobs, scheduler = scheduler)
  if (is.character(spec) && length(spec) == 1 && ...length() == 0) {
    return(judge("study", "vcm_study", list(spec = path.expand(spec)), NULL, options, out))
  }
  if (!is.list(spec)) {
    refuse("Give a spec's file alone, or its keys by name, as in methods = \"joint\".")
  }
  spec[names(list(...))] <- list(...)
  methods <- spec[["methods"]]
  spec[["methods"]] <- NULL
  judge("study", "vcm_study", list(spec = with_sequences(spec)), methods, options, out)
}

# R cannot tell one value from a vector of one, and these keys of a spec take a sequence.
with_sequences <- function(spec) {
  keys <- c("methods", "notes", "bands", "tests", "details", "against", "oracle")
  for (key in intersect(keys, names(spec))) spec[[key]] <- as.list(spec[[key]])
  blocks <- spec[["scenarios"]]
  if (!is.null(blocks)) spec$scenarios <- unname(lapply(blocks, with_sequences))
  spec
}

# `subject` is what the methods are tried on: list(data = ) or list(spec = ).
judge <- function(task, class, subject, methods, options, out) {
  if (!is.null(out)) options$out <- path.expand(out)
  parts <- run_task(task, function(folder) {
    if (is.list(subject[["spec"]])) subject$spec <- with_function_files(subject$spec, folder)
    subject <- lapply(subject, function(one) if (is.list(one)) named_options(one, folder) else one)
    entries <- method_entries(methods, folder)
    c(subject, list(methods = entries, options = named_options(options, folder)))
  })
  new_result(parts, class, if (!is.null(out)) normalizePath(out))
}

print.vcm_comparison <- function(x, ...) {
  lines <- strsplit(about(x)$printed, "\n", fixed = TRUE)[[1]]
  table <- seq_len(nrow(x$scores) + 1)
  writeLines(c(lines[table], "", strwrap(lines[-table])))
  invisible(x)
}

print.vcm_study <- function(x, ...) {
  writeLines(c(about(x)$title, "", about(x)$printed, "", "Monte Carlo errors are in brackets."))
  problems <- x$problems
  writeLines(strwrap(sprintf("%s %s: %s", problems$method, problems$status, problems$message)))
  invisible(x)
}

summary.vcm_comparison <- function(object, ...) object$scores

summary.vcm_study <- function(object, ...) object$summary

tidy_comparison <- function(x, ...) x$scores

tidy_study <- function(x, ...) x$summary
