\name{vcm_suite}
\alias{vcm_suite}
\alias{print.vcm_suite}
\alias{summary.vcm_suite}
\title{Rank a Method on the Standard Suite}
\description{
Runs one method on fixed simulations and real panels, and ranks it among the stored scores of
the built-in methods. No rival is run, and none needs to be installed.
}
\usage{
vcm_suite(method = NULL, tier = "quick", ..., tasks = NULL, replicates = NULL,
          out = NULL)
}
\arguments{
\item{method}{A name, an \file{.R} file or a function; or a list of that and its options. Without
one, the stored scores alone are ranked.}
\item{tier}{\code{"quick"} or \code{"full"}.}
\item{\dots}{\code{jobs}, \code{scheduler}, and \code{verify}, which checks a built-in method's stored scores.}
\item{tasks}{The names of the tasks to run, in place of the tier's.}
\item{replicates}{For a trial: use only so many of each task's replicates or folds.}
\item{out}{A folder for the report and its LaTeX tables. A run that was stopped resumes from it.}
}
\value{
A list of class \code{vcm_suite}, with the data frames \code{leaderboard} (a row per task, method
and measure), \code{ranking} (a row per method, which \code{summary} gives), \code{differences} (the
method's scores less each rival's) and \code{gaps} (the fits without scores). \code{ok} is false
if a fit failed.
}
\examples{
if (vcm_available()) withAutoprint({
  vcm_suite(list("ridge", n_basis = 5), tasks = "dense", replicates = 2)
})
}
