/*
 * A seeded random rotation, made of rounds of random signs and a fast Walsh-Hadamard
 * transform. It spreads any vector evenly over all coordinates, which is what makes
 * coarse codes accurate and their errors predictable.
 */
#ifndef PFO_CORE_ROTATION_H
#define PFO_CORE_ROTATION_H

#include <stdint.h>

#define PFO_ROTATION_ROUNDS 4

typedef struct PfoRotation
{
	int padded;
	int width;	   /* the largest power of two below padded */
	float signs[]; /* padded for each round */
} PfoRotation;

/*
 * The dimensions of a point: a multiple of 64, so that no kernel has a remainder to
 * handle.
 */
static inline int
pfo_padded(int dims)
{
	return (dims + 63) / 64 * 64;
}

extern PfoRotation *pfo_rotation_create(int padded, uint64_t seed);
extern void pfo_rotate(const PfoRotation *rotation, float *x);

/*
 * For a metric that a rotation would not keep: a seeded permutation of the coordinates,
 * so that any prefix of a point is a random sample of it.
 */
typedef struct PfoShuffle
{
	int count;
	uint16_t sources[]; /* the coordinate that each place takes */
} PfoShuffle;

extern PfoShuffle *pfo_shuffle_create(int count, uint64_t seed);

#endif
