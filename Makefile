PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# With a GPU, CUDA=cuda12 or CUDA=cuda13 also runs the tests and benchmarks on it.
CUDA ?= test-cuda
PIP := $(BIN)/python -m pip install --quiet
PYTEST = pytest --numprocesses auto --maxprocesses 8 --dist loadfile $(ARGS)

.PHONY: demo test test-bounds test-processors test-oldest lint bench clean

demo: $(VENV)/.has-package
	$(BIN)/fastsurv cox fastsurv/datasets/myeloma.csv "Surv(time, status) ~ age + C(sex) + bun + hb + protein"

test: $(VENV)/.has-test $(VENV)/.has-$(CUDA)
	$(BIN)/python -m $(PYTEST)

test-bounds:
	NUMBA_BOUNDSCHECK=1 $(MAKE) test

# For x86-64. A result that changes with these rests on the last bit.
AVX512 = X86_V4 AVX512_ICL AVX512_SPR
test-processors:
	OPENBLAS_CORETYPE=Haswell NPY_DISABLE_CPU_FEATURES="$(AVX512)" $(MAKE) test
	OPENBLAS_CORETYPE=Nehalem NPY_DISABLE_CPU_FEATURES="X86_V3 $(AVX512)" $(MAKE) test

# uv is the installer that can choose the lowest versions.
test-oldest: | $(BIN)/python
	$(PIP) uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-oldest
	$(BIN)/uv pip install --quiet --python .venv-oldest --resolution lowest-direct --editable ".[test]"
	.venv-oldest/bin/python -m $(PYTEST)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

# The peers have their own environment, as they hold back the versions of our dependencies.
bench: .venv-bench/.has-peers
	.venv-bench/bin/python -m pytest benchmarks -q $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-package: pyproject.toml | $(BIN)/python
	$(PIP) --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(PIP) --editable ".[$*]"
	touch $@

# coxstream is built from source because its wheel does not import everywhere.
.venv-bench/.has-peers: pyproject.toml
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet --no-binary coxstream --editable ".[bench,$(CUDA)]"
	touch $@

clean:
	rm -rf $(VENV) .venv-bench .venv-oldest dist kernels/fastsurv_kernels/__pycache__
