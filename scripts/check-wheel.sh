#!/usr/bin/env bash
# Builds the wheel, installs it away from the checkout, and runs the demo from there.
set -euo pipefail
python=$1
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

"$python" -m build --outdir "$scratch/dist" . >"$scratch/build.log" 2>&1 ||
    { cat "$scratch/build.log"; exit 1; }
"$python" -m venv "$scratch/venv"
cd "$scratch"
venv/bin/python -m pip install --quiet dist/*.whl
venv/bin/streamcpd demo | tee demo.log
grep -q "Found 2 of 2" demo.log
