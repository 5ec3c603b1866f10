PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test lint bench notebooks

demo: .venv/with-nothing
	$(BIN)/sosctrl counterfactual bergman --from G=250,I=0

test: .venv/with-test
	$(BIN)/pytest -q -n 2

lint: .venv/with-dev
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/with-bench
	$(BIN)/python -m benchmarks $(ONLY)

notebooks: .venv/with-notebooks
	$(BIN)/jupyter lab notebooks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/with-%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.$(if $(filter nothing,$*),,[$*])'
	touch $@
