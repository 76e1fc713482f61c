#!/usr/bin/env bash
# Install the last commit with each dependency at the lowest version that pyproject.toml allows,
# in a new venv outside the checkout, and run the main job and the readers' tests there.
# Those versions have wheels for Python 3.11 and 3.12: PYTHON=python3.11 tools/check_floors.sh
# Usage: tools/check_floors.sh [FOLDER]     The venv in FOLDER is kept, and reused by the next run.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
venv=$(mkdir -p "${1:-$scratch}" && cd "${1:-$scratch}" && pwd)/venv
cd "$scratch"
unset PYTHONPATH

extra=$(Rscript -e 'cat(if (getRversion() >= "4.5") "r" else "r-legacy")')
git clone --quiet "$checkout" source
"${PYTHON:-python3}" -m venv "$venv"
"$venv"/bin/python - >floors.txt <<'PYTHON'
import tomllib

with open("source/pyproject.toml", "rb") as file:
    for requirement in tomllib.load(file)["project"]["dependencies"]:
        name, floor = requirement.split(">=")  # fails for a dependency without a floor
        print(f"{name}=={floor}")
PYTHON
"$venv"/bin/pip install --quiet --no-compile --constraint floors.txt "./source[$extra]" \
  pytest hypothesis openpyxl

"$venv"/bin/vcm-bridge --help >/dev/null
"$venv"/bin/vcm-bridge compare --help >/dev/null
(cd source && "$venv"/bin/python -m pytest -q tests/reading/files tests/reading/test_meanings.py \
  tests/reading/test_wide_times.py tests/panel/test_new_rows.py)
"$venv"/bin/vcm-bridge compare comparisons/simulated.toml --out out
# A comparison outlives a failed reference or band, and this check must not.
if tail -n +2 out/scores.csv | grep -v '^[^,]*,ok,' || grep -o '[A-Za-z]*Error: .\{0,100\}' out/report.html; then
  echo "The fits above failed on the lowest versions." >&2
  exit 1
fi
grep -q '^joint,ok' out/scores.csv
grep -q '<svg\|<img' out/report.html
echo "The main job runs on:" $(cat floors.txt)
