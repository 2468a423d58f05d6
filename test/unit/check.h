/*
 * The harness of the unit tests. A test ends at its first failed check. It has a
 * generator with a fixed seed, and its memory is freed for it.
 */
#ifndef PFO_UNIT_CHECK_H
#define PFO_UNIT_CHECK_H

#include <math.h>
#include <stdbool.h>
#include <string.h>

#include "core/kernels/kernels.h"
#include "core/memory.h"
#include "core/random.h"

extern void register_test(const char *name, void (*run)(void), bool each_level);
extern _Noreturn void fail(const char *file, int line, const char *format, ...)
	__attribute__((format(printf, 3, 4)));

#ifndef EMULATED
#define EMULATED false
#endif

#define DEFINE_TEST(name, each_level, wanted)                                            \
	static void name(void);                                                              \
	__attribute__((constructor)) static void register_##name(void)                       \
	{                                                                                    \
		if (wanted)                                                                      \
			register_test(#name, name, each_level);                                      \
	}                                                                                    \
	static void name(void)

/* Runs with the best kernels of this CPU. */
#define TEST(name) DEFINE_TEST(name, false, true)
/* The same, but not under emulation: it takes long, and is not about the CPU. */
#define TEST_NATIVE(name) DEFINE_TEST(name, false, !EMULATED)
/* Runs once for each level that this CPU has, with pfo_kernels set to it. */
#define TEST_EACH_LEVEL(name) DEFINE_TEST(name, true, true)

extern void check_equal(const char *file, int line, const char *text, uint64_t value,
						uint64_t expected);
extern void check_range(const char *file, int line, const char *text, double value,
						double low, double high);

/* Checks are for the test's own thread only. */
#define CHECK(condition)                                                                 \
	((condition) ? (void) 0 : fail(__FILE__, __LINE__, "%s", #condition))
#define CHECK_EQUAL(value, expected)                                                     \
	check_equal(__FILE__, __LINE__, #value, (uint64_t) (value), (uint64_t) (expected))
#define CHECK_RANGE(value, low, high)                                                    \
	check_range(__FILE__, __LINE__, #value, value, low, high)
#define CHECK_NEAR(value, expected, tolerance)                                           \
	CHECK_RANGE(value, (expected) - (tolerance), (expected) + (tolerance))
#define CHECK_SAME_BITS(a, b, count)                                                     \
	CHECK(same_bytes(a, b, (size_t) (count) * sizeof(*(a))))

extern bool same_bytes(const void *a, const void *b, size_t bytes);

/* Names the case in hand, to be shown if a check fails. */
extern void describe(const char *format, ...) __attribute__((format(printf, 1, 2)));

#define COUNT_OF(array) ((int) (sizeof(array) / sizeof((array)[0])))

/* Zeroed, randomly misaligned, and ending where a sanitizer notices an overrun. */
extern void *make_array(size_t count, size_t size);
#define ARRAY(type, count) ((type *) make_array((size_t) (count), sizeof(type)))

/* The most bytes allocated at once since the last call, beyond those held then. */
extern size_t peak_bytes(void);

extern PfoRandom generator;

extern int random_between(int low, int high);
/* Close to a unit normal, and the same on every platform. */
extern double random_normal(void);
extern void fill_normal(float *x, int n, double scale);
extern float *random_floats(int n, double scale);
extern float *copy_floats(const float *x, int n);

extern double naive_dot(const float *a, const float *b, int n);

#endif
