# `make demo` and `make test` set up .venv by themselves. They need Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile
QUICK := deck quantities structures boundaries forces many_body fields estimators \
	table_samples formats extensions manual warnings

.PHONY: demo quick test test-long test-slurm lint benchmark reference docs

demo: .venv/has-mdtrans
	$(BIN)/mdtrans run inputs/nacl.toml -o demo.out

# These touch every layer, and take under a minute once the kernels are compiled.
quick: .venv/has-tests
	$(PYTEST) -m "not long" $(QUICK:%=tests/test_%.py)

# The tests of repacked files need h5repack, from Debian's hdf5-tools, and are skipped without it.
test: .venv/has-tests
	$(PYTEST) -m "not long"

test-long: .venv/has-tests
	$(PYTEST) -m long

# Needs Debian's slurmctld, slurmd, slurm-client, munge and iproute2.
test-slurm: .venv/has-tests
	.ci/with-slurm $(BIN)/pytest tests/real_slurm.py

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reference: .venv/has-mdtrans
	$(BIN)/python -m tools.deck_reference

# The site is built afresh, so that no warning is hidden by a cached page.
docs: .venv/has-docs
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/docs
	@echo "Open build/docs/index.html"

benchmark: .venv/has-tests
	$(BIN)/python -m benchmarks.speed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mdtrans needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-mdtrans: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	@touch $@

# Where LAMMPS has no wheel, the tests that compare with it are skipped.
.venv/has-tests: .venv/has-mdtrans
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[test,compare]' \
		|| $(BIN)/python -m pip install --quiet --no-compile --editable '.[test]'
	@touch $@

.venv/has-lint: .venv/has-mdtrans
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[lint]'
	@touch $@

.venv/has-docs: .venv/has-mdtrans
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[docs]'
	@touch $@
