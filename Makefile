PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# More processes than cores, since the tests of daemons spend much of their time waiting.
PYTEST := OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n 3 --dist worksteal
LINUX_ONLY := streamcpd/daemon/

.PHONY: install demo kernels test test-long quick lint wheel-check lowest-check clean

install: $(VENV)/.installed

demo: $(VENV)/.installed
	$(BIN)/streamcpd demo

# Compiled once here, the byte code and the kernels are shared by every test process and daemon.
kernels: $(VENV)/.installed-dev
	$(BIN)/python -m compileall -q streamcpd benchmarks tests/support
	$(BIN)/python -c "from streamcpd.detection.online.monitor import warm_up; warm_up()"

test: kernels
	$(PYTEST) -m "not long" $(ARGS)

test-long: kernels
	$(PYTEST) -m long $(ARGS)

quick: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow and not long" --exitfirst $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform darwin --cache-dir .mypy_cache/darwin
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32 --follow-imports silent --exclude '$(LINUX_ONLY)' streamcpd
	$(BIN)/lint-imports

wheel-check: $(VENV)/.installed-dev
	bash scripts/check-wheel.sh $(BIN)/python

lowest-check: $(VENV)/.installed
	bash scripts/check-lowest.sh $(BIN)/python

clean:
	rm -rf $(VENV) build dist

$(VENV)/.installed: pyproject.toml
	@sh scripts/check-tools.sh "$(PYTHON)"
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	@touch $@
