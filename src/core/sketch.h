/*
 * Sketches of dense vectors: scalar quantisation to 4 or 8 bits a coordinate, with a
 * known error. A search reranks by them what the 1-bit codes let through.
 *
 * A vector becomes a point by scaling (to length 1, for cosine) and rotation. A point is
 * sketched in one of two frames: from the origin, or from the index's centre if that is
 * nearer. As in RaBitQ, the scale is chosen so that the error is at right angles to the
 * point, which makes estimates from the sketch unbiased.
 *
 * Functions that take "bits" and only decode also take the sketches of core/bits.h, at 1
 * bit.
 */
#ifndef PFO_CORE_SKETCH_H
#define PFO_CORE_SKETCH_H

#include <stdbool.h>
#include <stddef.h>

#include "core/rotation.h"
#include "core/vector.h"

/* Keeps every length and sum of coordinates of any legal vector within a float. */
#define PFO_POINT_SCALE 0x1p-20

/* A point shorter than this counts as zero: its reciprocal would overflow. */
#define PFO_TINY 1e-34

/* A bucket's centroid is sketched at this many bits. */
#define PFO_CENTROID_BITS 8

typedef enum PfoFrame
{
	PFO_FROM_ORIGIN,
	PFO_FROM_CENTRE
} PfoFrame;

/* Stored. */
typedef struct PfoSketch
{
	float scale;	/* of the levels that the codes stand for */
	float norm;		/* of the point in its frame */
	float error;	/* distance from the point to what the codes decode to */
	uint32_t frame; /* a PfoFrame */
	uint8_t codes[];
} PfoSketch;

/* All that turns one index's vectors into sketches and back. */
typedef struct PfoCodec
{
	PfoMetric metric; /* among points: cosine, Euclidean or inner product */
	int padded;
	const PfoRotation *rotation;
	const float *centre; /* a point; NULL until the index has one */
	double centre_norm;
	const PfoShuffle *shuffle; /* in place of the rotation, for L1 and bit strings */
	bool for_jaccard; /* bit strings: by Jaccard distance, with points of one length */
} PfoCodec;

static inline size_t
pfo_sketch_size(int padded, int bits)
{
	return sizeof(PfoSketch) + (size_t) padded * bits / 8;
}

/* The frame that most points lie in. */
static inline PfoFrame
pfo_usual_frame(const PfoCodec *codec)
{
	return codec->centre ? PFO_FROM_CENTRE : PFO_FROM_ORIGIN;
}

/*
 * Makes the point of a vector, of length 1 if "unit", and returns the vector's
 * own length. The point is of no use if that is 0 and "unit" is set.
 */
extern double pfo_make_point(const PfoCodec *codec, const PfoVector *vector, bool unit,
							 float *point);

/* Sketches a point. Overwrites it, and padded floats of scratch. */
extern void pfo_sketch_point(const PfoCodec *codec, float *point, int bits,
							 float *scratch, PfoSketch *sketch);

/*
 * Sketches the centroid of other sketches, with 2 * padded floats of scratch. What the
 * result decodes to then counts as the centroid, so its error is 0.
 */
extern void pfo_sketch_centroid(const PfoCodec *codec, const PfoSketch *const *members,
								int count, int bits, float *scratch, PfoSketch *centroid);

/* An upper bound on the length of what a sketch decodes to in a frame. */
extern double pfo_sketch_norm_bound(const PfoCodec *codec, const PfoSketch *sketch,
									PfoFrame frame);

/* out = multiplier * the decoded point in a frame, plus base unless that is NULL. */
extern void pfo_sketch_decode(const PfoCodec *codec, const PfoSketch *sketch, int bits,
							  PfoFrame frame, double multiplier, const float *base,
							  float *out);

/* Whether the header of a sketch read from a page is safe to compute with. */
extern bool pfo_sketch_valid(const PfoCodec *codec, const PfoSketch *sketch);

#endif
