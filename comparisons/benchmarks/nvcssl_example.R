# The simulated data that come with the NVCSSL package.

required_packages <- "NVCSSL"

example <- function() get(utils::data("SimulatedData", package = "NVCSSL", envir = environment()))
