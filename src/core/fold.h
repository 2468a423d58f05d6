/*
 * A bit string as a point, with a coordinate for each bit. A long string is folded: its
 * parts are added and subtracted in turn, which keeps distances on average.
 */
#ifndef PFO_CORE_FOLD_H
#define PFO_CORE_FOLD_H

#include <stdbool.h>
#include <stdint.h>

/* The most coordinates of a point. */
#define PFO_FOLD_MAX 1024

/*
 * Adds multiplier * the point to "out", for its first "padded" coordinates. The point is
 * divided by the root of the string's ones if "by_share", and otherwise of all its bits.
 */
extern void pfo_fold_add(const uint8_t *bits, int words, bool by_share, double multiplier,
						 int padded, float *out);

#endif
