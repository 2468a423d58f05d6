/*
 * RaBitQ codes (Gao and Long, 2024): for each member of a bucket, the signs of its
 * residual from the centroid, with a factor and an offset. A bucket's codes form a batch,
 * which is laid out for byte shuffles as in Faiss's FastScan. One pass over it gives a
 * lower bound on the key of every member.
 *
 * A batch with room for n members holds n factors, n offsets and then the codes in
 * blocks, where n is a multiple of PFO_BLOCK.
 */
#ifndef PFO_CORE_RABITQ_H
#define PFO_CORE_RABITQ_H

#include "core/kernels/kernels.h"
#include "core/query.h"

/* The most members in one batch, and so in one bucket. */
#define PFO_BATCH_MAX 128

/* A bound below this says only that the member's code tells nothing. */
#define PFO_NO_BOUND (-1e70)

/* Stored. What a reader must know about the members as a whole. */
typedef struct PfoSpread
{
	float radius;	 /* root mean square of their distances from the centroid */
	float max_error; /* the largest error in the sketch of an entry */
} PfoSpread;

static inline int
pfo_batch_room(int count)
{
	return (count + PFO_BLOCK - 1) / PFO_BLOCK * PFO_BLOCK;
}

static inline size_t
pfo_batch_size(int padded, int room)
{
	return (size_t) room * (2 * sizeof(float) + padded / 8);
}

/* Fills batches. */
typedef struct PfoRabitqEncoder
{
	const PfoCodec *codec;
	PfoFrame frame;
	double unit;	 /* brings the points to a size that can be squared */
	float *centroid; /* in units */
	float *scratch;	 /* padded floats */
} PfoRabitqEncoder;

/*
 * Starts coding against a centroid, or against the frame's own zero if that is
 * NULL. "reach" is the largest pfo_sketch_norm_bound() among the members, and
 * "memory" holds 2 * padded floats.
 */
extern PfoRabitqEncoder pfo_rabitq_begin(const PfoCodec *codec, const PfoSketch *centroid,
										 PfoFrame frame, double reach, float *memory);

/*
 * Codes one member and returns its distance from the centroid. Bounds will be for
 * its key less "discount".
 */
extern double pfo_rabitq_encode(const PfoRabitqEncoder *coder, const PfoSketch *sketch,
								int bits, double discount, void *batch, int room,
								int place);

/* The discount that turns the key of a decoded entry into that of the entry. */
static inline double
pfo_entry_discount(const PfoCodec *codec, const PfoSketch *sketch)
{
	return codec->metric == PFO_IP ? 0 : (double) sketch->error * sketch->error;
}

typedef struct PfoBatchView
{
	const void *bytes;
	int room;
	int count;
	PfoFrame frame;
	double centroid_key; /* the key of the centroid that the members were coded against */
	PfoSpread spread;
} PfoBatchView;

/*
 * The sums of the lookup tables for blocks of codes, which need not lie in a batch. It
 * prefetches about as many bytes as it reads.
 */
extern void pfo_block_sums(PfoQuery *query, PfoFrame frame, const void *codes, int blocks,
						   uint32_t *sums, PfoAhead *ahead);

/*
 * Both write pfo_batch_room(count) bounds; those past the members are infinite. The first
 * reads only the batch's factors and offsets.
 */
extern void pfo_bounds_from_sums(PfoQuery *query, const PfoBatchView *batch,
								 const uint32_t *sums, double deviations, double *bounds);
extern void pfo_batch_bounds(PfoQuery *query, const PfoBatchView *batch,
							 double deviations, double *bounds);

#endif
