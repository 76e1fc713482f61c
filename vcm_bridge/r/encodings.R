# R stops reading a file at the first byte that is not in its encoding, and runs what came before.
# In the sessions of users' files, source() and sys.source() therefore read a copy in UTF-8.

# The lines in UTF-8; NULL where the file is that already, and has no byte-order mark.
decoded_lines <- function(path) {
  bytes <- readBin(path, "raw", file.size(path))
  starts_with <- function(...) identical(bytes[seq_len(...length())], as.raw(c(...)))
  if (starts_with(0xff, 0xfe) || starts_with(0xfe, 0xff)) {
    bytes <- iconv(list(bytes), "UTF-16", "UTF-8", toRaw = TRUE)[[1]]
  } else if (starts_with(0xef, 0xbb, 0xbf)) {
    bytes <- bytes[-(1:3)]
  } else if (any(bytes == 0) || validUTF8(rawToChar(bytes))) {
    return(NULL) # zeros mean a compressed file, which R reads itself
  }
  lines <- strsplit(rawToChar(bytes), "\r\n|\r|\n", useBytes = TRUE)[[1]]
  # Windows' superset of Latin-1 leaves five bytes undefined.
  for (encoding in c("CP1252", "latin1")) {
    foreign <- which(!validUTF8(lines))
    converted <- iconv(lines[foreign], encoding, "UTF-8")
    lines[foreign[!is.na(converted)]] <- converted[!is.na(converted)]
  }
  lines
}

# Call `read` on the file, or on its copy. The copy has the same name, for R's messages.
read_whole <- function(read, file, chdir) {
  is_path <- is.character(file) && length(file) == 1 && utils::file_test("-f", file)
  lines <- if (is_path) decoded_lines(file)
  if (is.null(lines)) {
    return(read(file, chdir))
  }
  copy <- file.path(tempfile(), basename(file))
  dir.create(dirname(copy))
  on.exit(unlink(dirname(copy), recursive = TRUE))
  writeLines(lines, copy, useBytes = TRUE)
  if (chdir) {
    before <- setwd(dirname(file))
    on.exit(setwd(before), add = TRUE)
  }
  read(copy, FALSE)
}

base_source <- source
base_sys_source <- sys.source
replacements <- list(
  source = function(file, local = FALSE, ..., chdir = FALSE, encoding = "UTF-8") {
    if (isTRUE(local)) local <- parent.frame()
    if (missing(file)) {
      return(base_source(local = local, ...))
    }
    ofile <- file # nolint: object_usage_linter. Scripts find their own path under this name.
    read <- function(path, chdir) {
      base_source(path, local, ..., chdir = chdir, encoding = encoding)
    }
    if (identical(encoding, "UTF-8-BOM")) encoding <- "UTF-8"
    if (identical(encoding, "UTF-8")) read_whole(read, file, chdir) else read(file, chdir)
  },
  sys.source = function(file, envir = baseenv(), chdir = FALSE, ...) {
    read_whole(function(path, chdir) base_sys_source(path, envir, chdir, ...), file, chdir)
  }
)
for (name in names(replacements)) {
  unlockBinding(name, baseenv())
  assign(name, replacements[[name]], baseenv())
  lockBinding(name, baseenv())
}
