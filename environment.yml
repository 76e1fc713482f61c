# R, rpy2 and Python from conda-forge, which needs no root. `make` uses this file where it must.
# By hand:  conda env create --file environment.yml && conda activate vcm-bridge && pip install .
# Give pip no R extra: rpy2 is already here, built for this R.
name: vcm-bridge
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - pip
  - r-base>=4.5
  - rpy2>=3.6.7
  - r-glmnet
  - r-mgcv
  - r-survival
  # For the R package and its vignette
  - r-reticulate
  - r-generics
  - r-knitr
  - r-rmarkdown
  # For the tests and linters
  - r-emmeans
  - r-geepack
  - r-haven
  - r-lintr
  - r-lme4
  - r-loo
  - r-nlme
  - r-posterior
