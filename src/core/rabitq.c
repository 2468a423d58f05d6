/*
 * 1-bit codes.
 *
 * For a member x = m + r with signs b, f = <r, r> / <r, b> makes f * b an
 * unbiased stand-in for r. So |q - x|^2 is about
 *
 *   |q - m|^2 + f * (<r, b> + 2 <m, b> - 2 <q, b>).
 *
 * Only <q, b> depends on the query, and it does not depend on the centroid: one set
 * of lookup tables serves every batch. The rest of the bracket is the offset.
 */
#include "core/rabitq.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "core/memory.h"

/* Cosine and sine of the angle between a vector of normal values and its signs. */
#define SIGN_COSINE 0.798
#define SIGN_SINE 0.603

#define NOISE_ERRORS 1.6

PfoRabitqEncoder
pfo_rabitq_begin(const PfoCodec *codec, const PfoSketch *centroid, PfoFrame frame,
				 double reach, float *memory)
{
	PfoRabitqEncoder coder = {codec, frame, fmax(reach, PFO_TINY), memory,
							  memory + codec->padded};

	if (centroid)
		pfo_sketch_decode(codec, centroid, PFO_CENTROID_BITS, frame, 1 / coder.unit, NULL,
						  memory);
	else
		memset(memory, 0, codec->padded * sizeof(float));
	return coder;
}

double
pfo_rabitq_encode(const PfoRabitqEncoder *coder, const PfoSketch *sketch, int bits,
				  double discount, void *batch, int room, int place)
{
	const PfoCodec *codec = coder->codec;
	bool euclidean = codec->metric != PFO_IP;
	float *factors = batch;
	float *offsets = factors + room;
	uint8_t *block = (uint8_t *) (offsets + room) +
					 (size_t) (place - place % PFO_BLOCK) * (codec->padded / 8);
	PfoResidual r;
	double apart;
	double factor;
	double offset;

	pfo_sketch_decode(codec, sketch, bits, coder->frame, 1 / coder->unit, NULL,
					  coder->scratch);
	r = pfo_kernels->code_residual(coder->scratch, coder->centroid, codec->padded,
								   block + place % PFO_BLOCK);
	apart = sqrtf(r.squared) * coder->unit;
	factor = r.l1 > 0 ? (double) r.squared / r.l1 * coder->unit : 0;
	offset = euclidean ? (r.l1 + 2.0 * r.mean) * coder->unit : 0;

	/* The discount rides in the offset, so it needs a factor to carry it. */
	if (discount != 0)
	{
		factor = fmax(factor, 1e-3 * (euclidean ? sqrt(fabs(discount)) : fabs(discount)));
		offset -= discount / factor;
	}
	/*
	 * A member this near the centroid differs from it by single steps of its sketch.
	 * Those signs follow the sketch's own error instead of being independent of the
	 * query, so its bound is made so low that it always goes on to its sketch.
	 */
	if (apart < NOISE_ERRORS * sketch->error)
	{
		factor = FLT_MAX;
		offset = -FLT_MAX;
	}
	factors[place] = (float) factor;
	offsets[place] = (float) offset;
	return apart;
}

static PfoBoundTerms
bound_terms(const PfoQuery *query, const PfoQueryView *view, const PfoBatchView *batch,
			double deviations)
{
	int padded = query->codec->padded;
	bool euclidean = query->codec->metric != PFO_IP;
	double weight = euclidean ? 2 : 1; /* of the inner product, in a key */
	double radius = batch->spread.radius;
	double max_error = batch->spread.max_error;
	double squared = batch->centroid_key > 0 ? batch->centroid_key : 0;
	double from_code;
	double from_sketch;
	PfoBoundTerms terms;

	terms.slope = -weight * view->table_step;
	terms.intercept = -terms.slope * PFO_LUT_MAX * padded / 8;
	terms.reach = euclidean ? sqrt(squared) : 1;
	terms.slack = euclidean ? max_error * max_error : INFINITY;
	terms.spread = deviations * weight * SIGN_SINE;
	/* Each of padded / 4 table values is off by step / sqrt(12). */
	terms.noise = deviations * weight * view->table_step * 0.15 / query->inverse_root;
	terms.margin = euclidean ? 4 * query->rounding : 0;

	/* The sketches' own error is independent: add what it adds for a typical member. */
	from_code = terms.reach * radius * (SIGN_SINE / SIGN_COSINE);
	from_sketch = max_error * (euclidean ? sqrt(squared + radius * radius) : 1);
	terms.base =
		batch->centroid_key -
		deviations * weight * query->inverse_root *
			(sqrt(from_code * from_code + from_sketch * from_sketch) - from_code);
	/* The centroid's key came from the rounded query. */
	if (euclidean)
		terms.base -= deviations * 0.6 * view->step * (view->norm + terms.reach);
	/* Points were rounded before they were centred, and the shortest became zero. */
	else
		terms.base -= query->rounding * query->codec->centre_norm + PFO_TINY;
	return terms;
}

void
pfo_block_sums(PfoQuery *query, PfoFrame frame, const void *codes, int blocks,
			   uint32_t *sums, PfoAhead *ahead)
{
	int padded = query->codec->padded;
	PfoQueryView *view = &query->views[frame];

	if (!view->tables)
	{
		const float *point = pfo_query_view(query, frame)->x;

		view->tables = pfo_alloc_aligned((size_t) 4 * padded);
		view->table_step = pfo_kernels->code_tables(point, padded, view->tables);
	}
	pfo_kernels->code_scan(codes, blocks, padded, view->tables, sums, ahead);
}

void
pfo_bounds_from_sums(PfoQuery *query, const PfoBatchView *batch, const uint32_t *sums,
					 double deviations, double *bounds)
{
	const float *factors = batch->bytes;
	int used = pfo_batch_room(batch->count);
	PfoBoundTerms terms =
		bound_terms(query, &query->views[batch->frame], batch, deviations);

	pfo_kernels->code_bounds(sums, factors, factors + batch->room, used, &terms, bounds);
	for (int i = batch->count; i < used; i++)
		bounds[i] = INFINITY;
}

void
pfo_batch_bounds(PfoQuery *query, const PfoBatchView *batch, double deviations,
				 double *bounds)
{
	const char *codes = (const char *) batch->bytes + pfo_batch_size(0, batch->room);
	_Alignas(64) uint32_t sums[PFO_BATCH_MAX];

	pfo_block_sums(query, batch->frame, codes, pfo_batch_room(batch->count) / PFO_BLOCK,
				   sums, &(PfoAhead){0});
	pfo_bounds_from_sums(query, batch, sums, deviations, bounds);
}
