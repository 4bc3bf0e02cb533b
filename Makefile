PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: setup demo cluster-demo test lint lock

setup: $(READY)

$(READY): pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --requirement requirements.lock
	$(BIN)/pip install --quiet --no-deps --editable .
	$(BIN)/python -m compileall -q shared services plugin
	touch $@

demo: $(READY)
	$(BIN)/mixsplit example demo
	$(BIN)/mixsplit search demo/run.mzML --library demo/library.msp \
		-o demo/result.idXML --tsv demo/result.tsv --report demo/report.html

cluster-demo: $(READY)
	$(BIN)/python deploy/cluster_demo.py

test: $(READY)
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lock:
	uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 --no-header --no-annotate \
		--output-file requirements.lock
