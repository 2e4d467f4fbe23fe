PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet -Cbuild-dir=build
SOURCES := pyproject.toml CMakeLists.txt $(wildcard native/*)
KERNEL_TESTS := tests/native tests/geometry tests/vision/test_frontend.py tests/inertial/test_imu.py \
	tests/inertial/test_window.py tests/bodies/test_landmarks.py tests/road/test_shape_fit.py \
	tests/simulation/test_cars.py tests/simulation/test_scene.py

.PHONY: demo test lint sanitize bench clean

demo: $(VENV)/installed
	$(BIN)/vection demo

test: lint
	$(BIN)/pytest --numprocesses=2 --dist=loadfile

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# For Linux and GCC. Python is not built with ASan, so ASan is loaded first, and with it the C++ library, whose
# exceptions it must intercept. `--capture=sys` lets a report out although the process aborts.
sanitize: $(VENV)-sanitize/installed
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=print_stacktrace=1 PYTHONMALLOC=malloc PYTHONPATH= \
	$(VENV)-sanitize/bin/pytest --capture=sys $(KERNEL_TESTS)

bench: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks

clean:
	rm -rf $(VENV) $(VENV)-sanitize build

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: $(SOURCES) | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/installed-dev: $(SOURCES) | $(BIN)/python
	$(INSTALL) -Ccmake.define.VECTION_WERROR=ON --editable '.[dev]'
	touch $@ $(VENV)/installed

$(VENV)-sanitize/installed: $(SOURCES)
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet -Cbuild-dir=build/sanitize -Ccmake.build-type=RelWithDebInfo \
		-Cinstall.strip=false -Ccmake.define.VECTION_SANITIZE=ON --editable . pytest hypothesis
	touch $@
