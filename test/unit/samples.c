/*
 * Draws clustered vectors and sketches them as an index would.
 */
#include "samples.h"

float *
draw_vector(const Samples *samples, int cluster)
{
	const Recipe *recipe = &samples->recipe;
	float *x = random_floats(recipe->dims, recipe->width * recipe->scale);

	for (int i = 0; i < recipe->dims; i++)
		x[i] += samples->centres[cluster][i];
	return x;
}

static void
make_point(const Samples *samples, const float *values, float *point)
{
	PfoVector vector = dense_vector(samples, values);

	pfo_make_point(&samples->codec, &vector, samples->codec.metric == PFO_COSINE, point);
}

void
sketch_sample(const Samples *samples, int i)
{
	make_point(samples, samples->vectors[i], samples->scratch);
	pfo_sketch_point(&samples->codec, samples->scratch, samples->recipe.bits,
					 samples->scratch + samples->codec.padded,
					 (PfoSketch *) pfo_item(&samples->items, (uint32_t) i));
}

Samples *
make_samples(Recipe recipe, int count)
{
	Samples *samples = pfo_alloc(sizeof(Samples));
	int padded = pfo_padded(recipe.dims);
	size_t stride = pfo_sketch_size(padded, recipe.bits);
	float *common = random_floats(recipe.dims, recipe.offset * recipe.scale);

	describe(
		"metric %d, %d dimensions, %d bits, %d vectors, width %g, offset %g, scale %g",
		recipe.metric, recipe.dims, recipe.bits, count, recipe.width, recipe.offset,
		recipe.scale);
	samples->recipe = recipe;
	samples->codec = (PfoCodec){
		recipe.metric, padded, pfo_rotation_create(padded, 1), NULL, 0, NULL, false};
	samples->items = (PfoItems){&samples->codec, recipe.bits,
								pfo_alloc(stride * (size_t) count), stride};
	samples->centres = ARRAY(float *, recipe.clusters);
	samples->vectors = ARRAY(float *, count);
	samples->scratch = ARRAY(float, 2 * padded);
	if (recipe.offset != 0)
	{
		float *centre = ARRAY(float, padded);

		make_point(samples, common, centre);
		samples->codec.centre = centre;
		samples->codec.centre_norm = sqrt(naive_dot(centre, centre, padded));
	}
	for (int c = 0; c < recipe.clusters; c++)
	{
		samples->centres[c] = random_floats(recipe.dims, recipe.scale);
		for (int i = 0; i < recipe.dims; i++)
			samples->centres[c][i] += common[i];
	}
	for (int i = 0; i < count; i++)
	{
		samples->vectors[i] = draw_vector(samples, i % recipe.clusters);
		sketch_sample(samples, i);
	}
	return samples;
}
