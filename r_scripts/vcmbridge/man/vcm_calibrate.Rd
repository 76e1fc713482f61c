\name{vcm_calibrate}
\alias{vcm_calibrate}
\alias{vcm_new_method}
\alias{print.vcm_calibration}
\alias{summary.vcm_calibration}
\alias{plot.vcm_calibration}
\title{Write a Sampler, and Check That It Is Correct}
\description{
\code{vcm_new_method} writes a working method to start from. \code{vcm_calibrate} draws
parameters from the prior, simulates a panel, fits it, and ranks the true values among the
posterior's draws. The ranks are uniform if the sampler is correct.
}
\usage{
vcm_new_method(file, sampler = FALSE)

vcm_calibrate(method, generator = NULL, replicates = 500, ..., design = NULL,
              terms = NULL, out = NULL)

\method{plot}{vcm_calibration}(x, quantities = NULL, ...)
}
\arguments{
\item{file}{The \file{.R} file to write. It must not exist.}
\item{sampler}{Whether to write a Gibbs sampler with its prior, and not a point estimator.}
\item{method}{A name, an \file{.R} file or a function; or a list of that and its options.}
\item{generator}{A function, or \code{"file.R:function"}. By default, \code{simulate_prior} in the
method's file.}
\item{replicates}{The number of panels.}
\item{\dots}{\code{seed}, \code{jobs}, \code{scheduler}, and \code{n_ranked}, the most draws among which to rank.
For \code{plot}, arguments of \code{\link{plot.default}}.}
\item{design}{A named list of further arguments of the generator.}
\item{terms}{The curves to rank. By default, the first six.}
\item{out}{A folder for the verdict, ranks and plots. A run that was stopped resumes from it.}
\item{x}{A calibration.}
\item{quantities}{Those to plot. By default, the nine with the least p-values.}
}
\details{
A generator takes a seed and returns \code{list(data, curves, parameters)}. \code{data} is a data
frame of \code{subject}, \code{time} between 0 and 1, \code{y} and covariates. \code{curves} is a function
of times that gives a matrix with a named column per term. \code{parameters} has the true
\code{noise_variance}, \code{effect_variance} or \code{effect_covariance}, and the true value of each
of the sampler's \code{draws$parameters}. An argument \code{options} gets the method's options.
}
\value{
\code{vcm_calibrate} returns a list of class \code{vcm_calibration}. Its \code{verdict} is \code{"passed"},
\code{"wrong"}, \code{"run longer"}, \code{"too few replicates"} or \code{"incomplete"}. It also has \code{passed};
the data frames \code{summary} and \code{ranks}; and \code{unchecked}, which names what the sampler
returned and the generator gave no true value of.
}
\examples{
if (vcm_available()) withAutoprint({
  file <- vcm_new_method(tempfile(fileext = ".R"), sampler = TRUE)
  # A real check takes hundreds of replicates.
  calibration <- vcm_calibrate(file, replicates = 3)
  calibration
  plot(calibration, "tau2")
})
}
