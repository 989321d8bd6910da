# Each target sets up what it needs, in .venv or .venv-gpu. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin

GPU_CHECK := JAX_PLATFORMS=cpu TF_CPP_MIN_LOG_LEVEL=2 .venv-gpu/bin/python benchmarks/gpu_check.py

.PHONY: smoke demo test test-all check docs gpu-check gpu-table gpu-run

demo: .venv/installed
	$(BIN)/python docs/demo.py demo
	$(BIN)/vectri-jax forecast forcing.path=demo/made_up_weather.nc ensemble=perturbed ensemble.size=10 \
		output.frequency=month output.path=demo/forecast.zarr output.overwrite=true
	$(BIN)/vectri-jax report demo/forecast.zarr districts.path=demo/made_up_districts.geojson output.path=demo.html \
		output.overwrite=true 'output.title=An ensemble forecast of malaria in a made-up country: nothing here is real'

smoke: .venv/installed
	$(BIN)/pip install --quiet pytest hypothesis
	$(BIN)/pytest tests/test_smoke.py

test: .venv/installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 -m 'not slow'

test-all: .venv/installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4

check: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed
	$(BIN)/python docs/tables.py

gpu-check: .venv-gpu/installed
	$(GPU_CHECK)

gpu-table: .venv-gpu/installed
	$(GPU_CHECK) --refresh

# For a machine with a card and no network. PYTHON must have JAX with CUDA; wheels/ may hold whatever else it lacks.
gpu-run:
	$(if $(wildcard wheels/*.whl),$(PYTHON) -m pip install --quiet --no-index --no-deps --upgrade --target wheels/installed wheels/*.whl)
	PYTHONPATH="$(CURDIR):$(CURDIR)/wheels/installed" $(PYTHON) benchmarks/gpu_run.py $(OPTIONS)

# Apart from .venv, since it pins JAX, and CUDA's plugin would look for a card in every test.
.venv-gpu/installed: pyproject.toml benchmarks/gpu/requirements.txt
	$(PYTHON) -m venv .venv-gpu
	.venv-gpu/bin/pip install --quiet --requirement benchmarks/gpu/requirements.txt --editable '.[calibrate]'
	touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[geo,report]'
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed
