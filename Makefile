# Each target sets up what it needs in a local virtual environment.
PYTHON ?= python3
VENV ?= .venv
SPARSE_VENV ?= .venv-sparse
OLDEST_VENV ?= .venv-oldest
TORCH ?= torch==2.13.0
OLDEST_TORCH := torch==2.9.0
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-oldest lint bench test-install test-sparse

demo: $(VENV)/.installed
	$(BIN)/hyperwalk demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow" $(ARGS)

# Triton's interpreter and compiler, a Ray cluster, and whatever needs fresh processes.
test-slow: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -m slow $(ARGS)

# On the oldest torch that pyproject.toml allows. That is a CUDA build of several GB, which brings its own Triton.
test-oldest:
	$(PYTHON) -m venv $(OLDEST_VENV)
	$(OLDEST_VENV)/bin/pip install -q $(OLDEST_TORCH) -e ".[test]"
	$(OLDEST_VENV)/bin/pytest -n 2 --dist worksteal -m "not slow" $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

# Installs the committed tree outside the checkout, from a wheel and from a git URL, and runs the demo from each.
test-install: $(VENV)/.installed-dev
	set -e; work=$$(mktemp -d); trap 'rm -rf "$$work"' EXIT; \
	git clone -q . "$$work/clone"; $(BIN)/python -m build --wheel --outdir "$$work" "$$work/clone" >/dev/null; \
	$(PYTHON) -m venv "$$work/env"; cd "$$work"; env/bin/pip install -q $(TORCH); \
	for source in *.whl "git+file://$$work/clone"; do \
		env/bin/pip install -q "$$source"; env/bin/hyperwalk demo; env/bin/pip uninstall -qy hyperwalk_gpu; \
	done

# torch-sparse compiles against the installed torch, which takes a quarter of an hour or more.
test-sparse:
	$(PYTHON) -m venv $(SPARSE_VENV)
	$(SPARSE_VENV)/bin/pip install -q $(TORCH) setuptools wheel pytest hypothesis -e .
	$(SPARSE_VENV)/bin/pip install -q --no-build-isolation torch-scatter torch-sparse
	$(SPARSE_VENV)/bin/python -c "import torch_sparse"
	$(SPARSE_VENV)/bin/pytest tests/io/test_convert.py -k torch_sparse

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q $(TORCH) -e .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/pip install -q $(TORCH) -e ".[dev]"
	touch $@
