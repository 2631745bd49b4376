PYTHON ?= python3
DEMO_HOME ?= clinicloop-demo
PYTEST_FLAGS ?=
BIN := .venv/bin
INSTALLER ?= $(BIN)/python -m pip install --quiet --disable-pip-version-check
INSTALL := $(INSTALLER) -c constraints.txt -e
# Without cached bytecode, each process that a test starts compiles the source again.
PYTEST := env -u PYTHONDONTWRITEBYTECODE $(BIN)/pytest --dist loadfile --no-loadscope-reorder
PINS := pyproject.toml constraints.txt
BENCHMARKS ?= exact full_days listener sync visits estimation stage_accuracy stages group goals what_if replay desk_changes live_day loop api offers openings ways flow flow_accuracy overview results nights

.PHONY: install demo airflow quick test lint docs bench celery pins clean

install: .venv/core.stamp

demo: .venv/core.stamp
	$(BIN)/clinicloop --home "$(DEMO_HOME)" demo $(DEMO_FLAGS)

airflow: .venv/airflow.stamp
	@test -f "$(DEMO_HOME)/clinic.toml" || $(BIN)/clinicloop --home "$(DEMO_HOME)" demo --no-serve
	env -u CLINICLOOP_DATABASE_URL -u CLINICLOOP_MQTT_URL \
		$(BIN)/clinicloop --home "$(DEMO_HOME)" airflow $(AIRFLOW_FLAGS)

quick: .venv/dev.stamp
	$(PYTEST) -n 2 -m "not server and not slow" $(PYTEST_FLAGS)

# More processes than cores, since many tests wait for a server.
test: .venv/dev.stamp
	$(PYTEST) -n 4 $(PYTEST_FLAGS)

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

docs: .venv/core.stamp
	$(BIN)/python -m tests.command_reference

bench: .venv/dev.stamp
	@status=0; for name in $(BENCHMARKS); do \
		printf '\n== %s\n' $$name; $(BIN)/python -m benchmarks.$$name || status=1; \
	done; exit $$status

celery: .venv/dev.stamp
	$(BIN)/python -m benchmarks.celery_workers

# Resolves the newest versions that fit, in a scratch environment.
pins:
	$(PYTHON) -m venv --clear build/pins
	build/pins/bin/python -m pip install --quiet ".[celery,dev]"
	build/pins/bin/python -m pip list --format freeze \
		--exclude clinicloop --exclude pip --exclude setuptools > constraints.txt

clean:
	rm -rf .venv build dist

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "clinicloop needs Python 3.11 or newer; try make PYTHON=python3.11" >&2; exit 1; }
	$(PYTHON) -m venv .venv || { rm -f $@; exit 1; }

.venv/core.stamp: $(PINS) | .venv/pyvenv.cfg
	@echo "Installing clinicloop into .venv (about a minute)"
	@$(INSTALL) .
	@touch $@

.venv/airflow.stamp: $(PINS) | .venv/pyvenv.cfg
	@echo "Installing clinicloop and Airflow into .venv (a few minutes)"
	@$(INSTALL) ".[airflow]"
	@touch $@ .venv/core.stamp

.venv/dev.stamp: $(PINS) | .venv/pyvenv.cfg
	@echo "Installing clinicloop, Airflow and the test tools into .venv (a few minutes)"
	@$(INSTALL) ".[celery,dev]"
	@touch $@ .venv/airflow.stamp .venv/core.stamp
