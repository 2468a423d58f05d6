# The targets for developers; docs/contributing.md describes them. Each one says
# what it lacks, installs that, and uses only throwaway servers.

DEV_GOALS = demo test test-deb test-frameworks bench bench-paper soak lint format format-samples dist deb
.PHONY: $(DEV_GOALS)

WITH = @tools/with
VARIANT ?= test
DIST_DIR ?= build

demo:
	$(WITH) demo -- python -m bench.demo $(DEMO_ARGS)

test:
	$(WITH) test -- python -m tools.suite --variant $(VARIANT) $(SUITES) -- $(PYTEST_ARGS)

test-deb:
	$(WITH) test deb -- python -m pytest -q test/cluster/heavy/test_deb.py $(PYTEST_ARGS)

# They need pgvector in the server, and older packages than the other targets have.
test-frameworks:
	@PG=$(or $(PG),18) PFO_VENV=build/venv-frameworks PFO_PINS=tools/constraints-frameworks.txt \
		tools/with frameworks -- python -m pytest -q --require-pgvector \
		test/cluster/heavy/test_frameworks.py $(PYTEST_ARGS)

bench:
	$(WITH) bench $(LIBRARIES) -- python -m bench $(LIBRARIES:%=--library=%) $(BENCH_ARGS)

bench-paper:
	$(WITH) bench -- python -m bench.paper $(BENCH_ARGS)

soak:
	$(WITH) test -- python test/cluster/soak.py $(SOAK_ARGS)

lint:
	$(WITH) lint -- python -m tools.lint $(LINTERS)

format:
	$(WITH) lint -- python -m tools.lint --fix

# The samples of bit strings need pgvector.
format-samples:
	@PG=$(or $(PG),18) tools/with test -- python test/cluster/format_samples.py $(SAMPLES_ARGS)

# The archive for PGXN, made from the last commit.
dist:
	@mkdir -p "$(DIST_DIR)"
	git archive --prefix=pfo-$(EXTVERSION)/ -o "$(DIST_DIR)/pfo-$(EXTVERSION).zip" HEAD

# The Debian package, made from the last commit. PG names the version that apt is asked for.
deb:
	@PG= tools/with deb -- env PG="$(PG)" python -m tools.deb "$(DIST_DIR)"
