\name{vcm_save}
\alias{vcm_save}
\alias{vcm_load}
\title{Exchange Results with Python}
\description{
\code{vcm_save} writes a fit to the file that Python and the command line read, or writes
the report of a comparison or a study. \code{vcm_load} opens such a fit. Within R,
\code{\link{saveRDS}} is enough.
}
\usage{
vcm_save(x, path)

vcm_load(path, times = NULL, terms = NULL, level = 0.95, kind = "simultaneous")
}
\arguments{
\item{x}{A fit, a comparison or a study.}
\item{path}{A file for a fit, and a folder for the others.}
\item{times, terms, level, kind}{As for \code{\link{vcm_fit}}.}
}
\details{
A saved fit holds every subject's id, times, responses and covariates, and so does one
from \code{saveRDS}. Guard them as you do the data.

A comparison or a study from an earlier R session has its tables, and prints and plots.
Its report can be written again only if it was run with \code{out}.
}
\value{
\code{vcm_save} returns the path of the file or of the report, invisibly. \code{vcm_load}
returns a fit.
}
\examples{
if (vcm_available()) withAutoprint({
  fit <- vcm_fit(log(weight) ~ Diet, ChickWeight, "Chick", "Time", "gee")
  vcm_load(vcm_save(fit, tempfile(fileext = ".vcm")))
})
}
