PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
BENCHMARK := OPENBLAS_NUM_THREADS=1 $(BIN)/python
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder
EXECUTE := $(BIN)/jupyter-execute --output "$(CURDIR)/build/notebooks/{notebook_name}"
ON_REAL_DATA := notebooks/5-north-sea.ipynb notebooks/6-beijing.ipynb
FETCH := import fieldalarm as fa; fa.demo_files('north-sea'); fa.demo_files('beijing')

.PHONY: demo test test-slow docs validate notebooks bench rivals

demo: $(READY)
	$(BIN)/fieldalarm demo --out build/demo

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(PYTEST) -m "not slow"

test-slow: $(READY)
	$(PYTEST) -m slow

docs: $(READY)
	$(BIN)/pip install --quiet --editable ".[docs]"
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/docs
	@echo "Open $(CURDIR)/build/docs/index.html"

validate: $(READY)
	$(BIN)/python benchmarks/validate.py --out build/validation

notebooks: $(READY)
	$(BIN)/pip install --quiet --editable ".[notebooks]"
	mkdir -p build/notebooks
	$(EXECUTE) $(filter-out $(ON_REAL_DATA),$(wildcard notebooks/*.ipynb))
	@if $(BIN)/python -c "$(FETCH)" 2>/dev/null; then $(EXECUTE) $(ON_REAL_DATA); \
	else echo "Skipped $(ON_REAL_DATA): they need the network, or FIELDALARM_DATA."; fi

bench: $(READY)
	$(BIN)/pip install --quiet --editable ".[bench]"
	$(BENCHMARK) benchmarks/speed.py
	$(BENCHMARK) benchmarks/live_step.py
	$(BENCHMARK) benchmarks/studies.py

rivals: $(READY)
	$(BIN)/pip install --quiet --editable ".[bench]"
	$(BENCHMARK) benchmarks/episodes.py --out build/rivals
	$(BENCHMARK) benchmarks/thresholds.py
	$(BENCHMARK) benchmarks/outside_forecasts.py
	$(BENCHMARK) benchmarks/rivals.py --out build/rivals

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
