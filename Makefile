PYTHON ?= python3
BIN := .venv/bin

.PHONY: test demo benchmark clean

test: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict sciencecodec adapters examples
	$(BIN)/pytest --numprocesses auto --maxprocesses 8

demo: .venv/has-demo
	$(BIN)/python examples/demo.py

# make benchmark ARRAYS=folder/of/npy/files
benchmark: .venv/has-benchmark
	$(BIN)/python examples/benchmarks/arrays.py $(ARRAYS)
	$(BIN)/python examples/benchmarks/methods.py $(ARRAYS)
	$(BIN)/python examples/benchmarks/shapes.py

.venv/has-%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

clean:
	rm -rf .venv build dist *.egg-info
