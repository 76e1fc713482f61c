# The R package in vcmbridge/, without installing it.
# Load it with source(reticulate::import("vcm_bridge")$r_file()).
# That defines the package's vcm_ functions, and registers its methods.

invisible(local({
  caller <- parent.env(environment())
  folder <- dirname(reticulate::import("vcm_bridge")$r_file())
  code <- new.env(parent = baseenv())
  for (file in list.files(file.path(folder, "vcmbridge", "R"), full.names = TRUE)) {
    sys.source(file, code)
  }
  declared <- parseNamespaceFile("vcmbridge", folder)
  list2env(mget(intersect(declared$exports, names(code)), code), caller)

  # A row holds the generic, the class, the method's name if it is unusual, and a package or NA.
  apply(declared$S3methods, 1, function(row) {
    method <- code[[if (is.na(row[3])) paste(row[1], row[2], sep = ".") else row[3]]]
    package <- if (row[1] == "ranef") "nlme" else if (is.na(row[4])) "stats" else row[4]
    register <- function(...) registerS3method(row[1], row[2], method, asNamespace(package))
    if (isNamespaceLoaded(package)) register()
    setHook(packageEvent(package, "onLoad"), register)
  })
}))
