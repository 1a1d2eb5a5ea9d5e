# Needs Python 3.11 or later. Everything is installed into .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-fast lint bench

demo: .venv/demo.stamp
	$(BIN)/python datasets/us_cities.py
	$(BIN)/fairclust run datasets/us_cities.csv --id geonameid --name name --lat lat --lon lon \
		--weight population --group division --k 12 --baseline --out results/demo --overwrite
	$(BIN)/fairclust report results/demo

# Tests with servers often wait, so three processes keep two cores busy.
test: .venv/test.stamp
	$(BIN)/python -m compileall -q fairclust
	$(BIN)/pytest -n 3 --dist loadgroup

test-fast: .venv/test.stamp
	$(BIN)/python -m compileall -q fairclust
	FAIRCLUST_EXAMPLES=$${FAIRCLUST_EXAMPLES:-5} $(BIN)/pytest -n 2 --dist worksteal \
		-m "not servers and not browser and not slow" --ignore tests/workflow

lint: .venv/test.stamp .venv/lint.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# make bench DATA=folder; docs/benchmarks.md says what the folder holds.
bench: .venv/benchmark.stamp
	$(BIN)/python -m benchmarks $(DATA)

# Each stamp stands for the extra of the same name.
.venv/%.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv
