#!/usr/bin/env bash
# Install whatever is missing of R, its packages, and a venv with the rpy2 that fits that R.
# Usage: tools/setup.sh [dev]     "dev" adds what the tests, the linters and the manual's site need.
set -euo pipefail
cd "$(dirname "$0")/.."

dev=${1:-}
python=${PYTHON:-python3}
packages=()  # Debian's names
advice=()    # the same, for any other system

need() {
  advice+=("$1")
  shift
  packages+=("$@")
}

has() { command -v "$1" >/dev/null; }

debian_lacks() {
  has dpkg-query && ! dpkg-query -W -f '${Status}' "$1" 2>/dev/null | grep -q 'ok installed'
}

find_missing() {
  has Rscript || need "R 4.2 or newer, from https://www.r-project.org" r-base-core
  has cc || need "a C compiler, to build rpy2" build-essential
  for name in glmnet mgcv survival ${dev:+lintr haven lme4 nlme reticulate clubSandwich geepack posterior loo}; do
    Rscript -e "quit(status = !nzchar(system.file(package = '$name')))" 2>/dev/null ||
      need "the R package $name: install.packages(\"$name\")" "r-cran-$(tr A-Z a-z <<<"$name")"
  done
  "$python" -c 'import ensurepip, os, sysconfig
assert os.path.exists(sysconfig.get_path("include") + "/Python.h")' 2>/dev/null ||
    need "Python 3.11 or newer, with venv and its headers" python3 python3-venv python3-dev
  for name in r-base-dev libtirpc-dev; do
    if debian_lacks $name; then need "$name, to build rpy2" $name; fi
  done
  # Debian's R otherwise runs on the reference BLAS, and every timing would be unfair to it.
  if debian_lacks libopenblas0-pthread; then need "OpenBLAS" libopenblas0-pthread; fi
  if [ -n "$dev" ] && ! has chromium && ! has chromium-browser && ! has google-chrome; then
    if grep -qs '^ID=ubuntu' /etc/os-release; then browser=chromium-browser; else browser=chromium; fi
    need "Chromium, on the PATH, for the report's tests" $browser
  fi
}

install_missing() {
  local as_root=()
  [ "$(id -u)" = 0 ] || as_root=(sudo)
  if ! has apt-get || { [ "$(id -u)" != 0 ] && ! has sudo; }; then
    echo "Install these, then run make again:" >&2
    printf '  - %s\n' "${advice[@]}" >&2
    exit 1
  fi
  echo "Installing ${packages[*]}"
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${packages[@]}" >/dev/null
}

find_missing
[ ${#packages[@]} = 0 ] || install_missing

if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
  echo "$python is older than 3.11. Install a newer one, and name it: make PYTHON=python3.12" >&2
  exit 1
fi
r_version=$(Rscript -e 'cat(format(getRversion()))')
case $r_version in
  [0-3].* | 4.[01].*)
    echo "R $r_version is older than 4.2. Install a newer one from https://www.r-project.org." >&2
    exit 1
    ;;
  4.[234].*) extras=r-legacy ;;
  *) extras=r ;;
esac
extras+=${dev:+,dev,docs}

# The stamp changes with anything that would make the venv stale.
stamp=.venv/installed-$extras
wanted="$(cksum <pyproject.toml) $r_version $("$python" -V) $PWD"
if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
  echo "Installing vcm-bridge[$extras] into .venv"
  "$python" -m venv .venv
  .venv/bin/python -m pip install --quiet --editable ".[$extras]"
  echo "$wanted" >"$stamp"
fi
