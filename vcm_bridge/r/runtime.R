# The R half of the bridge. A worker sources this file once and passes every request to serve().

most_warnings <- 20
loaded_scripts <- new.env()

# Run one entry. Never signals: an error comes back as a value, and so do the warnings.
serve <- function(entry, request) {
  warnings <- character()
  if (!is.null(request$home)) {
    # Shipped methods share this session, and some packages leave options changed.
    before <- options()
    on.exit(options(before))
  }
  keep <- function(condition) {
    if (length(warnings) < most_warnings) {
      warnings <<- union(warnings, trimws(conditionMessage(condition)))
    }
    tryInvokeRestart("muffleWarning")
  }
  tryCatch(
    withCallingHandlers({
      setwd(request$folder)
      options(vcm_bridge.memory = request$memory)
      seen <- digest(request$inputs)
      set_seed(request$seed)
      script <- if (!is.null(request$script)) load_script(request$script, request$home)
      work <- entries[[entry]](script, request$inputs, request$settings)
      set_seed(request$seed)
      clock <- system.time(value <- work(), gcFirst = FALSE)
      times <- c(clock[["elapsed"]], sum(clock[-3], na.rm = TRUE))
      used <- versions(script$required_packages)
      plain(list(value = value, digest = seen, times = times, warnings = warnings, versions = used))
    }, warning = keep),
    error = function(condition) plain(list(error = describe_error(condition)))
  )
}

# Each entry prepares, untimed, and returns the function that does the work.
entries <- list(
  call = function(script, inputs, settings) {
    load_packages(script$required_packages)
    target <- eval(str2lang(settings$name), script)
    names(inputs)[seq_len(settings$n_unnamed)] <- ""
    function() do.call(target, inputs)
  },
  warm_up = function(script, inputs, settings) {
    complete_options(script, inputs$options)
    load_packages(script$required_packages)
    function() NULL
  },
  fit = function(script, inputs, settings) {
    options <- complete_options(script, inputs$options)
    keep_draws <- settings$keep_draws && predicts_from_draws(script, options)
    skip <- settings$skip_bands && !keep_draws
    if (skip && "bands" %in% names(script$default_options)) options$bands <- FALSE
    load_packages(script$required_packages)
    data <- name_columns(inputs$data)
    fit_vcm <- script$fit_vcm
    if (!settings$shipped) check(script, data, options) # ours check as they fit
    function() {
      result <- if (takes_options(script)) fit_vcm(data, options) else fit_vcm(data)
      tidy_result(result, data$terms)
    }
  },
  check = function(script, inputs, settings) {
    options <- complete_options(script, inputs$options)
    function() check(script, name_columns(inputs$data), options)
  },
  available = function(script, inputs, settings) {
    complete_options(script, list())
    function() require_installed(script$required_packages)
  },
  option_names = function(script, inputs, settings) {
    function() as.character(names(script$default_options))
  },
  options = function(script, inputs, settings) {
    function() complete_options(script, inputs$options)
  },
  versions = function(script, inputs, settings) {
    function() versions(inputs$packages)
  }
)

name_columns <- function(data) {
  colnames(data$x) <- data$terms[1 + seq_len(ncol(data$x))]
  colnames(data$z) <- data$terms[1 + ncol(data$x) + seq_len(ncol(data$z))]
  data
}

# The script's own quick refusal of a panel, if it has one.
check <- function(script, data, options) {
  if (is.function(script$check_vcm)) script$check_vcm(data, options)
  NULL
}

# The versions of R, its linear algebra, and those of the packages that are installed.
versions <- function(packages) {
  version_of <- function(package) utils::packageDescription(package, fields = "Version")
  c(
    list(
      R = as.character(getRversion()),
      BLAS = library_name(extSoftVersion()[["BLAS"]]),
      LAPACK = paste(La_version(), library_name(La_library()))
    ),
    sapply(Filter(is_installed, as.character(packages)), version_of, simplify = FALSE)
  )
}

# The generator is named, since earlier code in this session may have changed it.
set_seed <- function(seed) {
  set.seed(seed, kind = "Mersenne-Twister", normal.kind = "Inversion", sample.kind = "Rejection")
}

# Shipped scripts are kept, with their byte code; a user's is read anew, since it gets edited.
# Paths at a file's top level are relative to `home` for the former, and to the file for the latter.
load_script <- function(path, home) {
  shipped <- !is.null(home)
  if (shipped && !is.null(loaded_scripts[[path]])) {
    return(loaded_scripts[[path]])
  }
  before <- setwd(if (shipped) home else dirname(path))
  on.exit(setwd(before))
  script <- new.env(parent = globalenv())
  source(path, local = script, encoding = "UTF-8")
  if (shipped) loaded_scripts[[path]] <- script
  script
}

is_installed <- function(package) nzchar(system.file(package = package))

load_packages <- function(packages) {
  require_installed(packages)
  lapply(packages, loadNamespace)
}

require_installed <- function(packages) {
  absent <- Filter(Negate(is_installed), packages)
  if (length(absent) > 0) {
    stop(errorCondition("", package = absent, class = "packageNotFoundError"))
  }
}

# A script says so by a flag, or by a function of its options.
predicts_from_draws <- function(script, options) {
  flag <- script$predicts_from_draws
  isTRUE(if (is.function(flag)) flag(options) else flag)
}

takes_options <- function(script) length(formals(script$fit_vcm)) > 1

# The given options over the script's defaults, where it declares any.
complete_options <- function(script, given) {
  refuse <- function(...) stop(errorCondition(paste0(...), class = "vcm_bad_option"))
  if (!is.function(script$fit_vcm)) {
    stop("the file must define fit_vcm <- function(data, options = list())", call. = FALSE)
  }
  options <- script$default_options
  if (is.null(options) && takes_options(script)) {
    return(given)
  }
  for (name in names(given)) {
    if (!name %in% names(options)) {
      known <- toString(sQuote(c(names(options), "timeout"), FALSE))
      refuse("Unknown option ", sQuote(name, FALSE), ". Choose from ", known, ".")
    }
  }
  options[names(given)] <- given
  options
}

# Put in order what only R can: columns by their names, and named vectors among the details.
tidy_result <- function(result, terms) {
  if (!is.list(result) || is.data.frame(result)) {
    return(result)
  }
  curves <- result[["curves"]]
  if (length(dim(curves)) == 2) {
    curves <- as.matrix(curves)
    by_name <- ncol(curves) == length(terms) && setequal(colnames(curves), terms)
    if (by_name) curves <- curves[, match(terms, colnames(curves)), drop = FALSE]
    result[["curves"]] <- curves
  }
  named <- if (is.list(result[["draws"]])) names(result[["draws"]][["parameters"]])
  for (name in named[duplicated(named)]) {
    stop("draws$parameters has the name ", sQuote(name, FALSE), " twice", call. = FALSE)
  }
  if (is.list(result[["details"]])) {
    # A single value's name is mostly a leftover of which() or quantile().
    keep_names <- function(value) if (length(names(value)) > 1) as.list(value) else value
    result[["details"]] <- lapply(result[["details"]], keep_names)
  }
  result
}

describe_error <- function(condition) {
  call <- conditionCall(condition)
  name <- if (is.call(call) && !is.function(call[[1]])) deparse(call[[1]])[1]
  list(
    message = conditionMessage(condition),
    classes = class(condition),
    call = name,
    packages = if (inherits(condition, "packageNotFoundError")) condition$package
  )
}

# Reduce a value to NULL, doubles, logicals, strings and lists. Integers become doubles, since
# their NA would arrive as -2147483648, and so do logicals that hold an NA.
plain <- function(value) {
  if (inherits(value, "Matrix")) value <- as.matrix(value)
  if (is.null(value)) {
    NULL
  } else if (is.list(value)) {
    lapply(unclass(value), plain)
  } else if (is.character(value) || is.factor(value)) {
    iconv(enc2utf8(as.character(value)), "UTF-8", "UTF-8", sub = "byte")
  } else if (is.numeric(value) || is.logical(value)) {
    mode <- if (is.logical(value) && !anyNA(value)) "logical" else "double"
    structure(as.vector(value, mode), dim = dim(value))
  } else {
    paste0("<", class(value)[1], ">")
  }
}

# MD5 of every name, shape and number, arrays row by row: the twin of conversion.py's digest.
digest <- function(value) {
  path <- tempfile()
  on.exit(unlink(path))
  connection <- file(path, "wb")
  write_value <- function(value) {
    if (is.list(value)) {
      lapply(c(list(names(value)), value), write_value)
    } else if (is.character(value)) {
      writeBin(enc2utf8(value), connection, useBytes = TRUE)
    } else if (!is.null(value)) {
      shape <- if (is.array(value)) dim(value) else length(value)
      by_row <- if (is.array(value)) aperm(value) else value
      writeBin(as.double(shape), connection, endian = "little")
      writeBin(as.double(by_row), connection, endian = "little")
    }
  }
  tryCatch(write_value(value), finally = close(connection))
  unname(tools::md5sum(path))
}

# A library's folder and file, which tell OpenBLAS from the reference BLAS. Apple's are
# "A/libBLAS.dylib", which tell nothing.
library_name <- function(path) {
  is_apples <- grepl("Accelerate.framework", path, fixed = TRUE)
  file.path(if (is_apples) "Accelerate" else basename(dirname(path)), basename(path))
}
