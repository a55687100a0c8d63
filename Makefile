# Every target makes the virtual environment that it needs. DATA=DIR points the benchmarks at the public images.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
DATA_FLAG = $(if $(DATA),--data "$(DATA)")

.PHONY: train demo test test-lowest lint bench quality paper scaling

demo: $(VENV)/.has-run
	$(BIN)/fairpd run configs/inpaint.yaml -o results/inpaint
	$(BIN)/fairpd run configs/lrtv.yaml -o results/lrtv
	$(BIN)/fairpd run configs/lasso.yaml -o results/lasso
	@echo "The pictures, logs and curves are in results/inpaint, results/lrtv and results/lasso."

# The workers fill the cores, so threads of BLAS would only spin against each other.
test test-lowest: export OPENBLAS_NUM_THREADS = 1
test: $(VENV)/.has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

# The lowest version of each library that pyproject.toml allows, on the lowest Python. TESTS=... picks some tests.
LOWEST = $(VENV)/lowest
test-lowest: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python 3.11 $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable ".[all,test]"
	$(LOWEST)/bin/python -m pytest $(or $(TESTS),-n auto --maxprocesses 4 --dist loadfile)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# OLDER=COMMIT puts that commit's whole commands beside today's.
bench: $(VENV)/.has-bench
	$(BIN)/python benchmarks/speed_commands.py $(if $(OLDER),--older "$(OLDER)")
	$(BIN)/python benchmarks/speed.py $(DATA_FLAG)
	$(BIN)/python benchmarks/speed_stacks.py
	$(BIN)/python benchmarks/speed_lasso.py
	$(BIN)/python benchmarks/speed_learned.py $(DATA_FLAG)
	$(BIN)/python benchmarks/speed_ct.py $(DATA_FLAG)
	$(BIN)/python benchmarks/speed_mri.py $(DATA_FLAG)
	$(BIN)/python benchmarks/speed_system.py $(DATA_FLAG)

quality: $(VENV)/.has-bench
	$(BIN)/python benchmarks/tolerance.py
	$(BIN)/python benchmarks/quality.py $(DATA_FLAG)
	$(BIN)/python benchmarks/quality_real.py $(DATA_FLAG)
	$(BIN)/python benchmarks/quality_cost.py
	$(BIN)/python benchmarks/quality_nonlocal.py $(DATA_FLAG)
	$(BIN)/python benchmarks/quality_learned.py $(DATA_FLAG)
	$(BIN)/python benchmarks/quality_hsi.py $(DATA_FLAG)
	$(BIN)/python benchmarks/quality_blur.py $(DATA_FLAG)
	$(BIN)/python benchmarks/quality_stacks.py $(DATA_FLAG)
	$(BIN)/python benchmarks/quality_enlarging.py $(DATA_FLAG)
	$(BIN)/python benchmarks/quality_raw.py $(DATA_FLAG)
	$(BIN)/python benchmarks/quality_series.py $(DATA_FLAG)
	$(BIN)/python benchmarks/quality_defects.py $(DATA_FLAG)
	$(BIN)/python benchmarks/quality_ct.py $(DATA_FLAG)
	$(BIN)/python benchmarks/quality_mri.py $(DATA_FLAG)
	$(BIN)/python benchmarks/quality_fusion.py $(DATA_FLAG)

paper: $(VENV)/.has-run
	$(BIN)/python benchmarks/paper.py -o results/paper $(DATA_FLAG) $(PAPER_FLAGS)

scaling: $(VENV)/.has-run
	$(BIN)/python benchmarks/scaling.py

# PICTURES=DIR holds clean photographs. On Linux, PIP_EXTRA_INDEX_URL can name PyTorch's index of CPU builds.
train: $(VENV)/.has-train
	$(BIN)/python -m training.train "$(or $(PICTURES),$(error Give PICTURES=DIR))" results/training \
		--seed $(or $(SEED),0) $(TRAIN_FLAGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
