PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
LOWEST := build/lowest
PLATFORMS := x86_64-manylinux_2_28 x86_64-apple-darwin aarch64-apple-darwin x86_64-pc-windows-msvc

.PHONY: setup demo cluster-demo test test-lowest platforms lint lock

setup: $(READY)

# The locked versions have no wheels for older systems; those get the newest that they can have.
$(READY): pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --requirement requirements.lock || { \
		echo "The locked versions cannot be installed here; trying others."; \
		$(BIN)/pip install --quiet --prefer-binary --editable '.[dev]'; }
	$(BIN)/pip install --quiet --no-deps --editable .
	$(BIN)/python -m compileall -q shared services plugin
	touch $@

demo: $(READY)
	$(BIN)/mixsplit example demo
	$(BIN)/mixsplit search demo/run.mzML --library demo/library.msp --fasta demo/proteins.fasta \
		-o demo/result.idXML --tsv demo/result.tsv --proteins demo/proteins.tsv --report demo/report.html

cluster-demo: $(READY)
	$(BIN)/python deploy/cluster_demo.py

test: $(READY)
	$(BIN)/pytest --numprocesses 2 --dist loadfile

# The tests, with the oldest version of each dependency that pyproject.toml allows. TESTS narrows them.
TESTS ?= --numprocesses 2 --dist loadfile --ignore tests/test_packaging.py
test-lowest: $(READY)
	$(BIN)/uv venv --quiet --clear --python 3.11 $(LOWEST)
	$(BIN)/uv pip compile pyproject.toml --quiet --python $(LOWEST) --resolution lowest-direct \
		--only-binary :all: >$(LOWEST)/versions.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) --overrides $(LOWEST)/versions.txt --editable '.[dev]'
	$(LOWEST)/bin/pytest $(TESTS)

# Every dependency has a wheel for each platform, and only the worker calls what Windows lacks.
platforms: $(READY)
	for platform in $(PLATFORMS); do \
		$(BIN)/uv pip compile pyproject.toml --quiet --only-binary :all: --python-version 3.11 \
			--python-platform $$platform >/dev/null && echo "$$platform resolves" || exit 1; \
	done
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32 --follow-imports silent --exclude services/worker/

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lock:
	uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 --no-header --no-annotate \
		--output-file requirements.lock
