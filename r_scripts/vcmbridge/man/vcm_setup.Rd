\name{vcm_setup}
\alias{vcm_setup}
\alias{vcm_available}
\title{Find or Install the Python Side}
\description{
\code{vcm_setup} finds a Python that has vcm-bridge, or else installs one, and says
whether the R baselines can run. The package's other functions search in the same
way, and never install anything.
}
\usage{
vcm_setup(python = NULL, source = NULL)

vcm_available()
}
\arguments{
\item{python}{An interpreter, or the folder of a venv or a conda environment, that
has vcm-bridge. Later sessions remember it.}
\item{source}{A clone's folder or a git URL to install from, even if a Python with
vcm-bridge is found. By default, where this package was installed from.}
}
\details{
A Python that \pkg{reticulate} has started, or has been told to use, is kept.
Otherwise the search takes the first of these that has vcm-bridge: the one that
\code{vcm_setup} remembered, an activated venv or conda environment, the \file{.venv} of
the clone that this package was installed from, its own venv, that of the command
\command{vcm-bridge}, the conda environment of this R, and the Python on the path.

An installation needs Python 3.11 or newer and the network. It goes in a venv under
\code{tools::R_user_dir("vcmbridge")}.
}
\value{
\code{vcm_setup} returns the interpreter's path, invisibly. If a piece is missing, it
signals an error of class \code{SetupError} that gives the remedy.

\code{vcm_available} returns whether the Python side could be started.
}
\examples{
if (vcm_available()) withAutoprint({
  vcm_setup()
})
}
