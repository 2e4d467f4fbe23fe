PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet -Cbuild-dir=build
SOURCES := pyproject.toml CMakeLists.txt $(wildcard native/*)
KERNEL_TESTS := tests/native tests/geometry tests/vision/test_frontend.py tests/inertial/test_imu.py \
	tests/estimator tests/road/test_shape_fit.py \
	tests/simulation/test_cars.py tests/simulation/test_scene.py
LOWEST_TESTS := tests/promises tests/cli/test_start.py tests/cli/test_view.py tests/io/test_footage.py \
	tests/io/test_bags.py tests/io/test_config.py tests/batch/test_clusters.py tests/labelling/test_editing.py \
	tests/training/test_loop.py

.PHONY: demo test lint lowest sanitize bench clean

demo: $(VENV)/installed
	$(BIN)/vection demo

test: lint
	$(BIN)/pytest --numprocesses=2 --dist=loadfile

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Each dependency at its lower bound. Those have wheels for the oldest Python that is supported, so use that.
lowest: $(VENV)-lowest/installed
	$(VENV)-lowest/bin/pytest $(LOWEST_TESTS)

# For Linux and GCC. Python is not built with ASan, so ASan is loaded first, and with it the C++ library, whose
# exceptions it must intercept. `--capture=sys` lets a report out although the process aborts.
sanitize: $(VENV)-sanitize/installed
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=print_stacktrace=1 PYTHONMALLOC=malloc PYTHONPATH= \
	$(VENV)-sanitize/bin/pytest --capture=sys $(KERNEL_TESTS)

bench: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks

clean:
	rm -rf $(VENV) $(VENV)-lowest $(VENV)-sanitize build

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: $(SOURCES) | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/installed-dev: $(SOURCES) | $(BIN)/python
	$(INSTALL) -Ccmake.define.VECTION_WERROR=ON --editable '.[dev]'
	touch $@ $(VENV)/installed

$(VENV)-lowest/installed: $(SOURCES)
	$(PYTHON) -m venv $(@D)
	sed -n '/^dependencies/,/^dev/p' pyproject.toml | grep -oE '"[^" ]+>=[0-9.]+' \
		| sed -E 's/"|\[.*\]//g; s/>=/==/' > $(@D)/bounds.txt
	$(@D)/bin/python -m pip install --quiet -Cbuild-dir=build/lowest --constraint $(@D)/bounds.txt \
		--editable '.[batch,train,view]' pytest hypothesis
	touch $@

$(VENV)-sanitize/installed: $(SOURCES)
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet -Cbuild-dir=build/sanitize -Ccmake.build-type=RelWithDebInfo \
		-Cinstall.strip=false -Ccmake.define.VECTION_SANITIZE=ON --editable . pytest hypothesis
	touch $@
