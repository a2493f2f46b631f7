PYTHON ?= python3
# Distributions build UHD's bindings for their own Python, and for numpy 1.x.
UHD_PYTHON ?= /usr/bin/python3
PYTEST_ARGS ?=
PIP_ARGS ?= --quiet --disable-pip-version-check
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo install install-uhd test test-uhd lint clean

demo: install
	.venv/bin/sdrmaxlsp run --transport zmq

install: .venv/installed

install-uhd: .venv-uhd/installed

test: install
	.venv/bin/python -m pytest -n auto -m "not usrp" $(PYTEST_ARGS)

# UHD broadcasts when it looks for devices, so these tests get a network of their own.
test-uhd: install-uhd
	unshare --map-root-user --net sh -c 'ip link set lo up && \
	    .venv-uhd/bin/python -m pytest -n auto -m "usrp or contract" $(PYTEST_ARGS)'

lint: .venv/lint-installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

clean:
	rm -rf .venv .venv-uhd

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed; name one with make PYTHON=...")'
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install $(PIP_ARGS) -e '.[test]'
	touch $@

.venv/lint-installed: .venv/installed
	.venv/bin/python -m pip install $(PIP_ARGS) -e '.[lint]'
	touch $@

.venv-uhd/installed: pyproject.toml
	$(UHD_PYTHON) -m venv --system-site-packages .venv-uhd
	.venv-uhd/bin/python -m pip install $(PIP_ARGS) 'numpy>=1.26,<2' -e '.[test]'
	touch $@
