#!/usr/bin/env bash
# Installs the lowest versions that pyproject.toml admits, and uses each of them once.
set -euo pipefail
python=$1
root=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

"$python" -m venv "$scratch/venv"
"$python" scripts/lowest.py requirements >"$scratch/lowest.txt"
cd "$scratch"
pip() { venv/bin/python -m pip install --quiet --no-compile "$@"; }

# First the client alone, as docs/rigs.md installs it on a PC with no compiler.
CC=false CXX=false pip --no-deps --constraint lowest.txt "$root" numpy pyzmq
venv/bin/python -c "from streamcpd.client import Producer, Subscriber"
(venv/bin/streamcpd run 2>&1 || true) | grep -q "only streamcpd.client works"

pip --requirement lowest.txt
venv/bin/python "$root/scripts/lowest.py" use
venv/bin/streamcpd demo --rate 100000 | tee demo.log
grep -q "Found 2 of 2" demo.log
