# Every target builds the environment it needs. Only python3 (with venv) and a Python 3.12 or later
# that uv can find or fetch are assumed.
UV := $(shell command -v uv 2>/dev/null || echo .uv/bin/uv)
BIN := .venv/bin
INSTALL := $(UV) pip install --quiet --python $(BIN)/python --compile-bytecode -c constraints.txt

.PHONY: demo docs test test-slow test-oldest lint wheel notebooks check-notebooks reports bench

demo: .venv/.library
	$(BIN)/python examples/demo.py

# A file runs whole in one worker, so that its tests share their fitted results.
test: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not slow"

# Studies over many replicates or long chains, and the tests that download a text model.
test-slow: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

# The oldest releases that pyproject.toml allows, in an environment of their own.
QUICK_TESTS := tests/io/text tests/io/workbook tests/io/statistical tests/io/parquet/test_copier.py \
	tests/io/test_read.py tests/io/test_grid.py tests/io/test_edits.py tests/io/test_guard.py \
	tests/auditing/test_model.py tests/test_classifier.py tests/cli
test-oldest: | $(UV)
	$(UV) venv --quiet --clear .venv-oldest
	$(UV) pip compile --quiet --python .venv-oldest --resolution lowest-direct --extra dask \
		pyproject.toml --output-file .venv-oldest/oldest.txt
	$(UV) pip install --quiet --python .venv-oldest -c .venv-oldest/oldest.txt -e . --group dev
	.venv-oldest/bin/pytest -q -n 2 --dist worksteal $(QUICK_TESTS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.docs
	rm -rf docs/_build
	$(BIN)/sphinx-build --quiet --fail-on-warning --builder html docs docs/_build/html

notebooks: .venv/.dev
	$(BIN)/python models/run.py

check-notebooks: .venv/.dev
	$(BIN)/python models/run.py --check

# DATA and BENCH are folders of the tables that reports/README.md lists.
reports: .venv/.dev .venv/.peers
	@test -d "$(DATA)" -a -d "$(BENCH)" || { echo "Use: make reports DATA=folder BENCH=folder"; exit 2; }
	$(BIN)/python -m reports.audit "$(DATA)" "$(BENCH)"
	$(BIN)/python -m reports.annotators "$(BENCH)"
	$(BIN)/python -m reports.conclusions "$(BENCH)"
	$(BIN)/python -m reports.text "$(BENCH)"
	for name in uncertain_labels latent_classes covariates real_units; do \
		$(BIN)/python -m reports.$$name "$(DATA)" || exit; done
	for name in partial_labels optimal_classifier unit_errors calibration audit_calibration; do \
		$(BIN)/python -m reports.$$name || exit; done
	$(BIN)/python -m reports.coverage "$(DATA)" "$(BENCH)"
	$(MAKE) bench

bench: .venv/.dev .venv/.peers
	for name in whole_jobs sampling_speed fitting_speed memory reading census; do \
		$(BIN)/python -m reports.$$name || exit; done

wheel: | $(UV)
	$(UV) build --wheel

.uv/bin/uv:
	python3 -m venv .uv
	.uv/bin/pip install --quiet uv

$(BIN)/python: | $(UV)
	$(UV) venv --quiet --allow-existing .venv

.venv/.library: pyproject.toml constraints.txt | $(BIN)/python $(UV)
	$(INSTALL) -e .
	$(BIN)/python -m compileall -q bayeslabels
	touch $@

.venv/.dev .venv/.docs .venv/.peers: .venv/.%: .venv/.library
	$(INSTALL) --group $*
	touch $@
