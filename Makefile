# Builds and installs the extension through PGXS. The targets for developers
# (demo, test, bench and the like) are in tools/dev.mk.

EXTVERSION := $(shell sed -n "s/^default_version = '\(.*\)'/\1/p" pfo.control)

MODULE_big = pfo
EXTENSION = pfo pfo_vector
OBJS = $(patsubst %.c,%.o,$(sort $(wildcard src/*/*.c src/*/*/*.c)))
INSTALL_SCRIPTS = $(EXTENSION:%=sql/joined/%--$(EXTVERSION).sql)
UPGRADE_SCRIPTS = $(patsubst sql/extension/%,sql/joined/%,$(wildcard sql/extension/*--*--*.sql))
DATA_built = $(INSTALL_SCRIPTS) $(UPGRADE_SCRIPTS)
EXTRA_CLEAN = $(OBJS:.o=.d) sql/joined
REGRESS = $(filter-out $(NO_PGVECTOR),$(sort $(basename $(notdir $(wildcard sql/*.sql)))))
NO_PGVECTOR = $(if $(wildcard $(datadir)/extension/vector.control),,pfo_vector%)
REGRESS_OPTS = --load-extension=pfo

PG_CPPFLAGS = -Isrc -MMD -MP
# Fused multiply-add would make a distance depend on the CPU.
PG_CFLAGS = -std=gnu11 -ffp-contract=off -fno-math-errno -Wno-declaration-after-statement
SHLIB_LINK = -lm

# TEST_POINTS=1 compiles in the pause and failure points that tests stop at.
ifdef TEST_POINTS
PG_CPPFLAGS += -DPFO_TEST_POINTS
endif

# ASSERTIONS=1 compiles in the checks of src/core/assert.h.
ifdef ASSERTIONS
PG_CPPFLAGS += -DPFO_ASSERTIONS
endif

# The server's JIT gains nothing from inlining kernels that are picked at load.
override with_llvm = no

.DEFAULT_GOAL = all
-include tools/dev.mk

# The developers' targets find or install a server themselves.
ifneq ($(filter-out $(DEV_GOALS),$(or $(MAKECMDGOALS),all)),)
PG_CONFIG ?= pg_config
ifeq ($(wildcard $(shell $(PG_CONFIG) --includedir-server 2>/dev/null)/postgres.h),)
$(error $(PG_CONFIG) names no server headers. Install them (postgresql-server-dev-NN on \
	Debian and Ubuntu), or set PG_CONFIG)
endif
PGXS := $(shell $(PG_CONFIG) --pgxs)
include $(PGXS)
endif

# PGXS overrides CFLAGS, after which make ignores a plain assignment.
src/core/%.o: override CFLAGS += -O3
-include $(OBJS:.o=.d)

SCRIPT_PARTS = $(sort $(wildcard sql/extension/*/*.sql))

# An install script is all the parts in its extension's folder.
$(INSTALL_SCRIPTS): sql/joined/%--$(EXTVERSION).sql: $(SCRIPT_PARTS)
	@mkdir -p $(@D)
	cat $(filter sql/extension/$*/%,$^) > $@

# An upgrade script takes in those that it names, each in a line "\ir FOLDER/PART.sql".
$(UPGRADE_SCRIPTS): sql/joined/%: sql/extension/% $(SCRIPT_PARTS)
	@mkdir -p $(@D)
	awk '$$1 != "\\ir" { print; next } system("cat $(<D)/" $$2) { exit 1 }' $< > $@

.DELETE_ON_ERROR:
