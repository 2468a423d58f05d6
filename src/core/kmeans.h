/*
 * k-means cells over sketches: one level of a fitted hash tree.
 *
 * Points are compared with the cells' means in 8-bit integers. Both are first
 * taken relative to a local origin, so that precision follows the data down to
 * any scale.
 */
#ifndef PFO_CORE_KMEANS_H
#define PFO_CORE_KMEANS_H

#include "core/memory.h"
#include "core/random.h"
#include "core/sketch.h"

/* Sketches at a fixed distance from one another in memory. */
typedef struct PfoItems
{
	const PfoCodec *codec;
	int bits;
	const char *first;
	size_t stride;
} PfoItems;

static inline const PfoSketch *
pfo_item(const PfoItems *items, uint32_t number)
{
	return (const PfoSketch *) (items->first + number * items->stride);
}

/* Items are visited in no order of memory, so loops ask for them a few steps ahead. */
static inline void
pfo_prefetch_item(const PfoItems *items, const uint32_t *numbers, uint32_t place,
				  uint32_t end)
{
	if (place + 4 < end)
		pfo_prefetch(pfo_item(items, numbers[place + 4]), items->stride);
}

/*
 * After the rotation any part of a point is a fair projection of it. A choice that
 * is mended later looks at only this many coordinates.
 */
#define PFO_PREFIX_COORDINATES 256

/* The same items, cut to those coordinates. "codec" must last as long as they do. */
static inline PfoItems
pfo_item_prefixes(const PfoItems *items, PfoCodec *codec)
{
	*codec = *items->codec;
	if (codec->padded > PFO_PREFIX_COORDINATES)
		codec->padded = PFO_PREFIX_COORDINATES;
	return (PfoItems){codec, items->bits, items->first, items->stride};
}

typedef struct PfoKmeans
{
	const PfoCodec *codec;
	int bits;
	int count;		   /* may be lowered after creation */
	double unit;	   /* a typical length, which all points are divided by */
	float *shift;	   /* minus the local origin */
	int8_t *centroids; /* the means, from the local origin */
	float *weights;	   /* of each row, in a score */
	float *squares;	   /* of each mean's length */
	int32_t *biases;   /* what the points' bias adds to a product with each row */
	int32_t *products;
	float *scores; /* of the point last scored: the least is the nearest */
	float *scratch;
	int8_t *point;
} PfoKmeans;

/* The most items that training looks at. It holds padded bytes for each. */
#define PFO_TRAINING_MAX 2048

extern PfoKmeans *pfo_kmeans_create(const PfoItems *items, int count, double unit);
extern void pfo_kmeans_free(PfoKmeans *kmeans);

/* The median reach of some of the items: a unit that outliers cannot distort. */
extern double pfo_typical_length(const PfoItems *items, const uint32_t *numbers,
								 uint32_t count);

/* out = the point in units, plus base unless that is NULL. */
extern void pfo_kmeans_decode(const PfoKmeans *kmeans, const PfoSketch *sketch,
							  const float *base, float *out);

/* Points here are in units, as pfo_kmeans_decode() gives them. */
extern void pfo_kmeans_set_origin(PfoKmeans *kmeans, const float *origin);
extern void pfo_kmeans_set_centroid(PfoKmeans *kmeans, int cell, const float *centroid);
extern int pfo_kmeans_assign_point(PfoKmeans *kmeans, const float *point);

extern int pfo_kmeans_assign(PfoKmeans *kmeans, const PfoSketch *sketch);

/*
 * The same in two steps, for a point that meets several sets of means from one origin.
 * The first returns the point's step, and leaves the point itself in the scratch space.
 * Of cells that tie, the first is the nearest.
 */
extern float pfo_kmeans_round(PfoKmeans *kmeans, const PfoSketch *sketch, int8_t *point);
extern int pfo_kmeans_assign_rounded(PfoKmeans *kmeans, const int8_t *point, float step);

/* Cells whose means are the first items. */
extern PfoKmeans *pfo_kmeans_from_centroids(const PfoItems *centroids, int count);

/*
 * Fits cells to a sample of the numbered items, whose order it changes. If
 * "labels" is given, it receives the cell of each of them.
 */
extern PfoKmeans *pfo_kmeans_train(const PfoItems *items, uint32_t *numbers,
								   uint32_t count, int wanted, PfoRandom *random,
								   uint32_t *labels);

#endif
