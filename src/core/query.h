/*
 * A dense query, prepared for estimating keys from sketches and 1-bit codes.
 */
#ifndef PFO_CORE_QUERY_H
#define PFO_CORE_QUERY_H

#include "core/estimate.h"
#include "core/sketch.h"

/* The query as seen from one frame. Each part is made when first needed. */
typedef struct PfoQueryView
{
	float *x;
	double norm;
	double constant; /* the part of every key that depends on no entry */
	int16_t *rounded;
	double step; /* of rounded */
	double sum;	 /* of rounded */
	uint8_t *tables;
	double table_step;
	struct PfoByteL1 *byte_l1;
} PfoQueryView;

typedef struct PfoQuery
{
	const PfoCodec *codec;
	float *point;
	double length;		 /* of the vector */
	double rounding;	 /* how far single precision may have moved a point */
	double inverse_root; /* 1 / sqrt(padded) */
	PfoQueryView views[2];
} PfoQuery;

extern void pfo_query_from_vector(PfoQuery *query, const PfoCodec *codec,
								  const PfoVector *vector);
extern void pfo_query_from_sketch(PfoQuery *query, const PfoCodec *codec,
								  const PfoSketch *sketch, int bits);

extern PfoQueryView *pfo_query_view(PfoQuery *query, PfoFrame frame);

/* The key that goes with a distance as the SQL operator gives it. */
extern double pfo_query_key(const PfoQuery *query, double distance);

/* The point to take hash keys from. */
extern const float *pfo_query_hashed(PfoQuery *query);

/* The estimated key of a sketch, with no bound. */
extern double pfo_query_key_of(PfoQuery *query, const PfoSketch *sketch, int bits);

/* The bound lies that many standard deviations below the estimate. */
extern PfoEstimate pfo_query_estimate(PfoQuery *query, const PfoSketch *sketch, int bits,
									  double deviations);

#endif
