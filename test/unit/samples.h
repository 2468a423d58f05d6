/*
 * Made-up dense vectors with their sketches, for the tests that need an index's
 * worth of them.
 */
#ifndef PFO_UNIT_SAMPLES_H
#define PFO_UNIT_SAMPLES_H

#include "check.h"
#include "core/kmeans.h"

typedef struct Recipe
{
	PfoMetric metric;
	int dims;
	int bits;
	int clusters;  /* vector i belongs to cluster i % clusters */
	double width;  /* of a cluster, where their centres are 1 from the common one */
	double offset; /* of the common centre; the codec has a centre unless this is 0 */
	double scale;  /* of everything */
} Recipe;

typedef struct Samples
{
	Recipe recipe;
	PfoCodec codec;
	PfoItems items;
	float **centres;
	float **vectors;
	float *scratch; /* 2 * padded */
} Samples;

extern Samples *make_samples(Recipe recipe, int count);

/* A fresh vector from a cluster. */
extern float *draw_vector(const Samples *samples, int cluster);

/* Sketches vector i again, after a change to it. */
extern void sketch_sample(const Samples *samples, int i);

static inline PfoVector
dense_vector(const Samples *samples, const float *values)
{
	return (PfoVector){samples->recipe.dims, samples->recipe.dims, NULL, values};
}

#endif
