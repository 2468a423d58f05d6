# Unit tests of src/core and of the compaction policy, which need no server.
#
#   make check          takes CC, SANITIZE=1 (or =thread) and ONLY=part_of_a_name
#   make check-arm64    needs gcc-aarch64-linux-gnu and qemu-user

ROOT := ../..
BUILD := $(ROOT)/build/unit/$(notdir $(firstword $(CC)))$(if $(SANITIZE),-sanitize-$(SANITIZE))
SOURCES := $(wildcard $(ROOT)/src/core/*.c $(ROOT)/src/core/kernels/*.c *.c) \
	$(ROOT)/src/upkeep/compaction_policy.c
OBJECTS := $(patsubst %.c,$(BUILD)/%.o,$(notdir $(SOURCES)))

# The core gets the extension's flags: what it computes depends on them.
FLAGS := -std=gnu11 -g -ffp-contract=off -fno-math-errno -pthread -I$(ROOT)/src \
	-DPFO_ASSERTIONS -Wall -Wextra -Wshadow -Werror
ifeq ($(SANITIZE),thread)
FLAGS += -fsanitize=thread
else ifdef SANITIZE
FLAGS += -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
endif

.PHONY: check check-arm64 clean

check: $(BUILD)/unit
	$(RUN) $< $(ONLY)

check-arm64:
	$(MAKE) --no-print-directory check CC=aarch64-linux-gnu-gcc LDFLAGS=-static SANITIZE= \
		CFLAGS="$(CFLAGS) -DEMULATED" RUN=qemu-aarch64

clean:
	rm -rf $(ROOT)/build/unit

$(BUILD)/unit: $(OBJECTS)
	$(CC) $(FLAGS) $(LDFLAGS) $^ -lm -o $@

$(BUILD)/%.o: $(ROOT)/src/core/%.c Makefile | $(BUILD)
	$(CC) $(FLAGS) -O3 $(CFLAGS) -MMD -MP -c $< -o $@

$(BUILD)/%.o: $(ROOT)/src/core/kernels/%.c Makefile | $(BUILD)
	$(CC) $(FLAGS) -O3 $(CFLAGS) -MMD -MP -c $< -o $@

$(BUILD)/%.o: $(ROOT)/src/upkeep/%.c Makefile | $(BUILD)
	$(CC) $(FLAGS) -O1 $(CFLAGS) -MMD -MP -c $< -o $@

$(BUILD)/%.o: %.c Makefile | $(BUILD)
	$(CC) $(FLAGS) -O1 $(CFLAGS) -MMD -MP -c $< -o $@

$(BUILD):
	mkdir -p $@

-include $(OBJECTS:.o=.d)
