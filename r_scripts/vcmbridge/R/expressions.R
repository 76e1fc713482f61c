# R's expressions as Python's reader takes them. Python computes the sizes and the terms from the
# columns, so that missing codes, new rows and saved fits all see them. R puts in the values of the
# caller's variables, and makes a column only of what Python cannot compute.

# Those of vcm_bridge/preparation/expressions.py, with their numbers of arguments.
python_functions <- c(
  "(" = 1, "!" = 1, I = 1, abs = 1, asinh = 1, ceiling = 1, exp = 1, floor = 1, is.na = 1, log = 1,
  log10 = 1, log1p = 1, log2 = 1, qlogis = 1, round = 1, sqrt = 1, "-" = 1, "-" = 2, "+" = 2,
  "*" = 2, "/" = 2, "^" = 2, "==" = 2, "!=" = 2, "<" = 2, "<=" = 2, ">" = 2, ">=" = 2, "&" = 2,
  "|" = 2, pmax = 2, pmin = 2, ifelse = 3
)
block_functions <- "^(\\w+::)?(ns|bs|poly|cut|s)$"
formula_operators <- c("(", "+", "-", "*", "/", ":", "^", "%in%", "|", "||")

is_call_to <- function(code, names) {
  is.call(code) && is.name(code[[1]]) && as.character(code[[1]]) %in% names
}

as_text <- function(code) deparse1(code, backtick = TRUE, control = "digits17")

# The `data`, to which columns may be added: `derived` has their expressions, and `spare` their
# names. `visible` is the data as the model sees it, and `known` has the names of all columns.
new_columns <- function(data, reading, roles) {
  subjects <- if (is.data.frame(reading$subject_table)) names(reading$subject_table)
  series <- if (identical(reading$layout, "wide")) sub("[._ ]?[0-9].*$", "", names(data))
  known <- c(names(data), subjects, series, roles)
  columns <- list2env(list(data = data, known = known, derived = list()))
  delayedAssign("visible", without_codes(data, reading$na_values), assign.env = columns)
  columns
}

# `codes` are the option na_values: those of every column, and under their names those of some.
without_codes <- function(data, codes) {
  for (place in seq_along(codes)) {
    name <- names(codes)[place]
    own <- if (isTRUE(nzchar(name))) intersect(name, names(data)) else names(data)
    if (is.list(codes[[place]])) {
      data[own] <- without_codes(data[own], codes[[place]])
    } else {
      data[own] <- lapply(data[own], emptied, codes[[place]])
    }
  }
  data
}

emptied <- function(values, codes) {
  if (is.numeric(values)) {
    values[as.vector(unclass(values)) %in% suppressWarnings(as.numeric(codes))] <- NA
  } else if (is.atomic(values)) {
    values[as.character(values) %in% as.character(codes)] <- NA
  }
  values
}

evaluated <- function(code, role, columns, caller) {
  tryCatch(eval(code, columns$visible, caller), error = function(condition) {
    refuse("The ", role, " cannot be computed: ", conditionMessage(condition), kind = "DataError")
  })
}

# Returns the name of a column with these values, which is one of the data's own if any will do.
add_column <- function(columns, code, values, role) {
  if (NROW(values) != nrow(columns$data) || NCOL(values) != 1) {
    refuse(role, " must name a column, or have a value for each row of data.", kind = "DataError")
  }
  own <- if (is_call_to(code, c("$", "[["))) as.character(code[[3]]) else as_text(code)
  if (isTRUE(own %in% names(columns$data)) && identical(values, columns$data[[own]])) {
    return(as.name(own))
  }
  name <- as_text(code)
  if (nchar(name) > 60 || name %in% names(columns$data)) name <- sprintf("(%s)", role)
  while (name %in% names(columns$data)) name <- sprintf("(%s)", name)
  columns$data[[name]] <- as.vector(values)
  columns$spare <- c(columns$spare, name)
  as.name(name)
}

# The option for the trials, exposure, offset or weights: a column's name, or an expression.
size_text <- function(code, role, columns, caller) {
  is_arithmetic <- is.name(code) || is_call_to(code, names(python_functions))
  if (!is_arithmetic || !any(all.vars(code) %in% columns$known)) {
    value <- evaluated(code, role, columns, caller)
    if (is.null(value) || (is.character(value) && length(value) == 1)) {
      return(value)
    }
  }
  code <- computable(code, role, columns, caller)
  if (is.name(code)) as.character(code) else as_text(code)
}

# The same number for each row, by an expression that Python can compute.
computable <- function(code, role, columns, caller) {
  if (is.name(code) && as.character(code) %in% columns$known) {
    return(code)
  }
  offered <- names(python_functions)[python_functions == length(code) - 1]
  if (is_call_to(code, offered) && is.null(names(code))) {
    code[-1] <- lapply(code[-1], computable, role, columns, caller)
    return(code)
  }
  computed_by_r(code, role, columns, caller)
}

# A single value, or the name of a new column.
computed_by_r <- function(code, role, columns, caller) {
  value <- evaluated(code, role, columns, caller)
  if (length(value) == 1) {
    if (is.na(value) && is.call(code)) {
      refuse("In the ", role, ", ", as_text(code), " is NA. Add na.rm = TRUE.", kind = "DataError")
    }
    return(literal(value))
  }
  name <- add_column(columns, code, value, role)
  if (as.character(name) %in% columns$spare && any(all.vars(code) %in% columns$known)) {
    columns$derived[[as.character(name)]] <- with_values(code, columns, caller)
  }
  name
}

# A side of the formula, or a part of one, with the values of the caller's variables in it.
formula_part <- function(code, columns, caller, is_term) {
  if (is_call_to(code, c("offset", "cbind"))) {
    role <- if (is_call_to(code, "offset")) "offset" else "response"
    code[-1] <- lapply(code[-1], computable, role, columns, caller)
  } else if (is_term && is_call_to(code, formula_operators)) {
    code[-1] <- lapply(code[-1], formula_part, columns, caller, is_term = TRUE)
  } else if (grepl(block_functions, as_text(if (is.call(code)) code[[1]]))) {
    code <- with_settings(with_values(code, columns, caller), columns, caller)
  } else if (is.call(code)) {
    code <- with_values(code, columns, caller)
  }
  code
}

# With the values of settings such as knots = quantile(age, 0.5), or seq(20, 80, 10).
with_settings <- function(code, columns, caller) {
  code[-(1:2)] <- lapply(code[-(1:2)], function(setting) {
    is_plain <- is_call_to(setting, c("c", ":")) && length(all.vars(setting)) == 0
    if (!is.call(setting) || is_plain) {
      return(setting)
    }
    value <- evaluated(setting, paste("setting", as_text(setting)), columns, caller)
    if (length(value) < nrow(columns$data)) literal(value) else setting
  })
  code
}

# With its value for each variable that is no column, and is too short to be meant as one.
with_values <- function(code, columns, caller) {
  others <- setdiff(all.vars(code), c(columns$known, "."))
  values <- lapply(stats::setNames(nm = others), get0, envir = caller)
  is_constant <- function(value) {
    is.atomic(value) && length(value) > 0 && length(value) < nrow(columns$data)
  }
  with_literals(code, lapply(Filter(is_constant, values), literal))
}

# Unlike substitute(), it leaves the names of functions alone.
with_literals <- function(code, values) {
  if (is.call(code) && length(values) > 0 && !is_call_to(code, "$")) {
    code[-1] <- lapply(code[-1], with_literals, values)
  }
  if (is.name(code) && as.character(code) %in% names(values)) values[[as.character(code)]] else code
}

literal <- function(value) {
  if (is.factor(value) || inherits(value, c("Date", "POSIXt"))) value <- as.character(value)
  value <- as.vector(value, if (is.integer(value)) "double" else "any")
  if (isTRUE(is.numeric(value) && length(value) == 1 && value < 0)) call("(", value) else value
}

# New rows with the columns that only R can make, where they have what those are made of.
with_derived <- function(data, derived) {
  for (name in names(derived)) {
    used <- all.vars(derived[[name]])
    if (length(used) > 0 && all(used %in% names(data))) {
      data[[name]] <- eval(derived[[name]], data, globalenv())
    }
  }
  data
}
