#!/usr/bin/env bash
# Install the last commit from a wheel, a source archive and a git URL, each in a new venv outside
# the checkout, and run the main job there. The wheel is first tried without R.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH

extra=$(Rscript -e 'cat(if (getRversion() >= "4.5") "r" else "r-legacy")')
git clone --quiet "$checkout" source
"$checkout/.venv/bin/python" -m build --outdir dist source >/dev/null
rm -rf source

new_venv() {
  rm -rf venv out mine.R
  "${PYTHON:-python3}" -m venv venv
}

without_r() {
  local status=0 run=(env -u R_HOME "PATH=$scratch/venv/bin" vcm-bridge)
  "${run[@]}" compare simulated --methods joint,projection,glmnet --out out/no-r || status=$?
  [ $status = 1 ]
  grep -q '^joint,ok' out/no-r/scores.csv
  grep -q '^projection,ok' out/no-r/scores.csv
  grep -q '^glmnet,unavailable.*R is not installed' out/no-r/scores.csv
}

main_job() {
  venv/bin/pip install --quiet "vcm-bridge[$extra] @ $1"
  venv/bin/vcm-bridge compare comparisons/simulated.toml --out out/spec
  venv/bin/vcm-bridge new-method mine.R
  venv/bin/vcm-bridge compare simulated --methods projection,mine.R --out out/plug-in
  grep -q '^glmnet,ok' out/spec/scores.csv
  grep -q '<svg\|<img' out/spec/report.html
}

new_venv
venv/bin/pip install --quiet dist/*.whl
without_r
main_job "file://$(echo "$scratch"/dist/*.whl)"
new_venv
main_job "file://$(echo "$scratch"/dist/*.tar.gz)"
new_venv
main_job "git+file://localhost$checkout"  # older pip refuses a URL without a host
echo "The wheel, the source archive and the git URL each run the main job."
