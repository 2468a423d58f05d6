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
 * Adds "multiplier" times the first "padded" coordinates of the point to "out". The point
 * is divided by the square root of the string's count of ones if "for_jaccard", and
 * otherwise by that of its count of bits.
 */
extern void pfo_fold_add(const uint8_t *bits, int words, bool for_jaccard,
						 double multiplier, int padded, float *out);

#endif
