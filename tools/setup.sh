#!/usr/bin/env bash
# Make a venv with vcm-bridge and an rpy2 that fits R. R and Python are those at hand if they are
# sufficient, else apt's where it can be used, else conda-forge's, by environment.yml.
# Usage: tools/setup.sh [dev]     "dev" adds what the tests, the linters and the manual's site need.
# PYTHON names the interpreter, VENV the folder to make, and USE_CONDA=1 goes straight to conda.
# This runs on the bash 3.2 of macOS too, where an empty array counts as unset.
set -eo pipefail
cd "$(dirname "$0")/.."

dev=${1:-}
venv=${VENV:-.venv}
case $venv in /*) own_conda=$venv/conda ;; *) own_conda=$PWD/$venv/conda ;; esac

r_packages="glmnet mgcv survival"
r_references=""  # tests skip without these
if [ -n "$dev" ]; then
  r_packages+=" lintr haven lme4 nlme reticulate generics knitr rmarkdown"
  r_references="clubSandwich geepack posterior loo emmeans"
fi

has() { command -v "$1" >/dev/null; }
in_r() { Rscript -e "$1" 2>/dev/null </dev/null; }
# A profile may print too, so the answer is a last line of its own.
ask_r() { in_r "cat('\n', $1, '\n', sep = '')" | tail -n 1; }
debian_name() { echo "r-cran-$1" | tr '[:upper:]' '[:lower:]'; }

debian_lacks() {
  has dpkg-query && ! dpkg-query -W -f '${Status}' "$1" 2>/dev/null | grep -q 'ok installed'
}

# Each takes what is missing in words, then the Debian packages that supply it, if any do.
need() { needed+=("$1"); shift; from_apt+=("$@"); }
want() { wanted+=("$1"); shift; from_apt+=("$@"); }

# Sets `python`, outside any venv, and `conda_prefix` if conda gave that Python an rpy2 and its R.
use_python() {
  local prefix
  python=$("$1" -c 'import sys; print(sys._base_executable)' 2>/dev/null) || python=$1
  prefix=$("$python" -c 'import sys; print(sys.base_prefix)' 2>/dev/null) || true
  conda_prefix=
  if [ -x "$prefix/bin/Rscript" ] && ls "$prefix"/conda-meta/rpy2-[0-9]*.json >/dev/null 2>&1; then
    conda_prefix=$prefix
    PATH=$prefix/bin:$PATH
    unset R_HOME
  fi
}

survey_r() {
  local name absent=" $r_packages $r_references " apt_helps=yes
  r_version=$(ask_r 'format(getRversion())') || r_version=
  case $r_version in
    "") need "R 4.2 or newer, from https://www.r-project.org" r-base-core ;;
    [0-3].* | 4.[01].*) need "R 4.2 or newer in place of $r_version, from https://www.r-project.org" ;;
  esac
  if [ -n "$r_version" ]; then
    local home
    home=$(ask_r 'R.home()')
    [ "$home" = /usr/lib/R ] || apt_helps=  # Debian's packages serve Debian's R alone
    ls "$home"/lib/libR.* >/dev/null 2>&1 || need "an R built with --enable-R-shlib, for rpy2"
    absent=" $(ask_r "paste(setdiff(scan(text = '$absent', what = '', quiet = TRUE), \
.packages(all.available = TRUE)), collapse = ' ')") "
  fi
  for name in $absent; do
    local kind=need
    case " $r_references " in *" $name "*) kind=want ;; esac
    $kind "the R package $name: install.packages(\"$name\")" ${apt_helps:+"$(debian_name "$name")"}
  done
  [ -n "$apt_helps" ] || return 0
  for name in r-base-dev libtirpc-dev; do
    if debian_lacks $name; then want "$name, to compile rpy2" $name; fi
  done
  if debian_lacks libopenblas0-pthread; then
    want "libopenblas0-pthread: on the reference BLAS, timings are unfair to R" libopenblas0-pthread
  fi
}

survey() {
  needed=() wanted=() from_apt=()
  survey_r
  "$python" -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
    need "Python 3.11 or newer, with venv; name it as in: make PYTHON=python3.12" python3-venv
  "$python" -c 'import os, sys, sysconfig
sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' 2>/dev/null ||
    want "Python's headers, to compile rpy2" python3-dev
  [ -n "$dev" ] || return 0
  has pandoc || need "pandoc, for the R package's vignette" pandoc
  if ! has pdflatex || ! kpsewhich booktabs.sty >/dev/null 2>&1; then
    want "pdflatex with booktabs, for the tests that compile tables" texlive-latex-recommended
  fi
  has pdftotext || want "pdftotext, for the tests that read compiled tables" poppler-utils
  if ! has chromium && ! has chromium-browser && ! has google-chrome; then
    if grep -qs '^ID=ubuntu' /etc/os-release; then browser=chromium-browser; else browser=chromium; fi
    want "Chromium, on the PATH, for the test that opens a report" $browser
  fi
}

# A password is asked for only if the set-up cannot go on without.
install_with_apt() {
  local as_root=()
  [ ${#from_apt[@]} != 0 ] && has apt-get && [ -z "$conda_prefix" ] || return 1
  if [ "$(id -u)" != 0 ]; then
    has sudo || return 1
    if [ ${#needed[@]} = 0 ]; then as_root=(sudo -n); else as_root=(sudo); fi
    "${as_root[@]}" true 2>/dev/null || return 1
  fi
  echo "Installing ${from_apt[*]}"
  "${as_root[@]}" apt-get update -qq || true  # one stale source need not stop the others
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${from_apt[@]}" >/dev/null
}

install_with_conda() {
  local tool stamp=$own_conda/installed
  if ! cmp -s environment.yml "$stamp"; then
    # After `conda init` these commands may be shell functions, which only the variables reveal.
    for tool in micromamba mamba conda "$MAMBA_EXE" "$CONDA_EXE" ""; do
      if has "$tool"; then break; fi
    done
    [ -n "$tool" ] || return 1
    echo "Installing R and Python from conda-forge into $own_conda, with $tool"
    rm -rf "$own_conda"
    mkdir -p "$venv"
    CONDA_ALWAYS_YES=true MAMBA_ALWAYS_YES=true \
      "$tool" env create --quiet --prefix "$own_conda" --file environment.yml || return 1
    cp environment.yml "$stamp"
  fi
  use_python "$own_conda/bin/python"
}

give_up() {
  {
    echo "Install these, then run make again:"
    printf '  - %s\n' "${needed[@]}"
    if [ ${#from_apt[@]} != 0 ] && has apt-get; then
      echo "An administrator can do so with: apt-get install ${from_apt[*]}"
    fi
    echo "Or, without root, install micromamba, mamba or conda (https://conda-forge.org/download):"
    echo "make then takes R and Python from conda-forge."
  } >&2
  exit 1
}

# The venv sees conda's packages, so that pip leaves conda's rpy2 alone, and holds links to its R.
make_venv() {
  local shares=false
  [ -z "$conda_prefix" ] || shares=true
  if ! grep -qsFx "home = $(dirname "$python")" "$venv/pyvenv.cfg" ||
    ! grep -qsFx "include-system-site-packages = $shares" "$venv/pyvenv.cfg"; then
    # What another Python installed is of no use to this one.
    if [ -f "$venv/pyvenv.cfg" ]; then rm -rf "${venv:?}"/{bin,lib,lib64,installed-*}; fi
  fi
  "$python" -m venv ${conda_prefix:+--system-site-packages} "$venv" || return 1
  if [ -n "$conda_prefix" ]; then ln -sf "$conda_prefix"/bin/{R,Rscript,pandoc} "$venv/bin"; fi
}

install_package() {
  local extras stamp state
  case $r_version in 4.[234].*) extras=r-legacy ;; *) extras=r ;; esac
  [ -z "$conda_prefix" ] || extras=
  extras+=${dev:+,dev,docs}
  extras=${extras#,}
  # The stamp changes with anything that would make the venv stale.
  stamp=$venv/installed-$extras
  state="$(cksum <pyproject.toml) $r_version $("$python" -V) $(dirname "$python") $PWD"
  [ "$(cat "$stamp" 2>/dev/null)" != "$state" ] || return 0

  echo "Installing vcm-bridge${extras:+[$extras]} into $venv"
  make_venv || exit 1
  local pip=("$venv/bin/python" -m pip install --quiet --editable ".${extras:+[$extras]}")
  if ! "${pip[@]}"; then
    [ -z "$conda_prefix" ] || exit 1
    echo "Trying again with rpy2 in its ABI mode, which needs no compiler."
    RPY2_CFFI_MODE=ABI "${pip[@]}" || exit 1
  fi
  "$venv/bin/python" -c 'import sys
from vcm_bridge.r.catalogue import why_unavailable
sys.exit(why_unavailable("glmnet"))' || return 1
  echo "$state" >"$stamp"
}

if [ -n "$USE_CONDA" ] || { [ -z "$PYTHON" ] && [ -f "$own_conda/installed" ]; }; then
  needed=("the environment of environment.yml")
  install_with_conda || give_up
  survey
else
  use_python "${PYTHON:-python3}"
  survey
  if install_with_apt; then
    use_python "${PYTHON:-python3}"
    survey
  fi
  if [ ${#needed[@]} != 0 ] && install_with_conda; then survey; fi
fi
[ ${#needed[@]} = 0 ] || give_up
if [ ${#wanted[@]} != 0 ]; then printf 'Going on without %s\n' "${wanted[@]}"; fi

if ! install_package; then
  needed=("an R that rpy2 can start, as the message above says") from_apt=()
  [ -z "$conda_prefix" ] && install_with_conda || give_up
  survey
  install_package
fi
