PYTHON ?= $(shell command -v python3.11 || echo python3)
BIN := .venv/bin
READY := .venv/.installed
# Each core has a process of tests, so idle threads of OpenBLAS would only spin.
ON_TWO_CORES := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadgroup --no-loadscope-reorder

.PHONY: environment demo test test-slow test-airflow test-spark-versions lint reference docs lock

environment: $(READY)

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet $(PIP_OPTIONS) --constraint constraints.txt --editable '.[dev,java]'
	touch $@

demo: $(READY)
	$(BIN)/isogal demo $(DEMO_OPTIONS)

test: $(READY)
	$(ON_TWO_CORES) -m 'not slow' $(ARGS)

test-slow: $(READY)
	$(ON_TWO_CORES) -m slow $(ARGS)

test-airflow: $(READY)
	deploy/airflow/install.sh
	$(BIN)/python -m pytest -m slow tests/pipeline/test_airflow.py

test-spark-versions: $(READY)
	$(BIN)/python -m pytest -m slow tests/pipeline/test_spark_versions.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reference: $(READY)
	$(BIN)/python docs/reference/generate.py

docs: $(READY)
	$(BIN)/mkdocs build --strict

# Locks the versions that are installed, so upgrade and test first.
lock: $(READY)
	$(BIN)/python -m pip list --format freeze --exclude isogal --exclude pip --exclude setuptools > constraints.txt
