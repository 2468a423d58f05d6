/*
 * k-means over sketches, and assigning a point to its nearest centroid: what Faiss calls
 * a coarse quantizer. A cell is all the points that have one centroid for their nearest.
 *
 * Points are compared with the centroids in 8-bit integers. Both are first taken relative
 * to a local origin, so that the precision follows the data down to any scale.
 */
#ifndef PFO_CORE_KMEANS_H
#define PFO_CORE_KMEANS_H

#include "core/memory.h"
#include "core/random.h"
#include "core/sketch.h"

/* An array of sketches, "stride" bytes apart. Each is called an item. */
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

/*
 * Prefetches the item that a loop over "numbers" will reach four turns from now. Such
 * loops jump about in memory, so the CPU cannot guess it.
 */
static inline void
pfo_prefetch_item(const PfoItems *items, const uint32_t *numbers, uint32_t place,
				  uint32_t end)
{
	if (place + 4 < end)
		pfo_prefetch(pfo_item(items, numbers[place + 4]), items->stride);
}

/*
 * After the rotation, any subset of a point's coordinates is a random projection of it.
 * So an assignment that a later pass will correct looks at only this many of them.
 */
#define PFO_PREFIX_COORDINATES 256

/*
 * The same items, truncated to those coordinates. "codec" receives their codec, and must
 * last as long as they are used.
 */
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
	float *shift;	   /* the local origin, negated */
	int8_t *centroids; /* from the local origin, rounded */
	float *weights;	   /* twice each centroid's rounding step */
	float *squares;	   /* each centroid's squared length */
	int32_t *biases;   /* what a point's bias adds to its product with each centroid */
	int32_t *products;
	/*
	 * For the point that was assigned last: its squared distance from each centroid, less
	 * its own squared length. The least is that of the nearest.
	 */
	float *scores;
	float *scratch;
	int8_t *point;
} PfoKmeans;

/* The most items that training samples. It holds a byte for each of their coordinates. */
#define PFO_TRAINING_MAX 2048

/* The centroids are not set yet, and the local origin is zero. */
extern PfoKmeans *pfo_kmeans_create(const PfoItems *items, int count, double unit);
extern void pfo_kmeans_free(PfoKmeans *kmeans);

/* The median length of a sample of the items: a unit that outliers cannot distort. */
extern double pfo_typical_length(const PfoItems *items, const uint32_t *numbers,
								 uint32_t count);

/* Decodes a sketch into "out", in units, and adds "base" unless that is NULL. */
extern void pfo_kmeans_decode(const PfoKmeans *kmeans, const PfoSketch *sketch,
							  const float *base, float *out);

/* Points here are in units, as pfo_kmeans_decode() gives them. */
extern void pfo_kmeans_set_origin(PfoKmeans *kmeans, const float *origin);
extern void pfo_kmeans_set_centroid(PfoKmeans *kmeans, int cell, const float *centroid);
extern int pfo_kmeans_assign_point(PfoKmeans *kmeans, const float *point);

/* Returns the cell of the nearest centroid. Of centroids that tie, it takes the first. */
extern int pfo_kmeans_assign(PfoKmeans *kmeans, const PfoSketch *sketch);

/*
 * The same in two steps, for a point that is compared with several sets of centroids
 * around one origin. The first returns the rounding step, and leaves the unrounded point
 * in the scratch space.
 */
extern float pfo_kmeans_round(PfoKmeans *kmeans, const PfoSketch *sketch, int8_t *point);
extern int pfo_kmeans_assign_rounded(PfoKmeans *kmeans, const int8_t *point, float step);

/* Takes the first "count" items as the centroids, with no training. */
extern PfoKmeans *pfo_kmeans_from_centroids(const PfoItems *centroids, int count);

/*
 * Trains up to "wanted" centroids on a sample of the numbered items, whose order it
 * changes. If "labels" is given, it receives the cell of each of those items.
 */
extern PfoKmeans *pfo_kmeans_train(const PfoItems *items, uint32_t *numbers,
								   uint32_t count, int wanted, PfoRandom *random,
								   uint32_t *labels);

#endif
