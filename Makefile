PYTHON ?= python3
RUN := .venv/bin/python -m
NOTEBOOK ?= $(wildcard book/*/*.ipynb)

.PHONY: book test lab refresh bench assignments grade

book: .venv/installed
	.venv/bin/jupyter-book build . --all -W --keep-going
	@echo "Open $$PWD/_build/html/index.html"

test: .venv/installed
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	$(RUN) pytest
	$(RUN) pytest --nbval --durations=5 $(wildcard book/*/*.ipynb)

# In a container the only user is often root.
lab: .venv/installed
	$(RUN) jupyterlab book --allow-root

# nbconvert joins printed lines before it executes, so joining them takes a second pass.
refresh: .venv/installed
	$(RUN) nbconvert --execute --inplace \
		--ExecutePreprocessor.record_timing=False \
		--ExecutePreprocessor.store_widget_state=False $(NOTEBOOK)
	$(RUN) nbconvert --inplace --coalesce-streams $(NOTEBOOK)

bench: .venv-bench/installed
	for name in simulation exact paths startup; do \
		PATH="$$PWD/.venv-bench/bin:$$PATH" python benchmarks/$$name.py || exit 1; done

assignments: .venv/installed
	$(RUN) course release

grade: .venv/installed
	$(if $(and $(ASSIGNMENT),$(SUBMISSIONS)),,$(error Use: make grade ASSIGNMENT=ps1 SUBMISSIONS=folder))
	$(RUN) course grade "$(ASSIGNMENT)" "$(SUBMISSIONS)"

.venv/installed: requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(RUN) pip install --quiet -r requirements.txt
	touch $@

.venv-bench/installed: requirements.txt benchmarks/requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet -r benchmarks/requirements.txt
	touch $@
