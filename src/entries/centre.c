/*
 * Choosing and storing the centre of an index that was filled row by row.
 */
#include "postgres.h"

#include <math.h>

#include "core/assert.h"
#include "entries/centre.h"
#include "pages/journal.h"
#include "pages/locks.h"
#include "pages/options.h"
#include "pages/stream_writer.h"
#include "pages/test_points.h"

/* Rows that the index has had before the first try, and between later ones. */
#define FIRST_TRY 256
#define TRY_EVERY 133 /* odd, so that tries do not keep falling just after a flush */

/* Frequent flushes or many NULLs can keep the journal from ever holding more. */
#define FEWEST_VECTORS 64

typedef struct Written
{
	PfoSeries series;
	PfoStreamInfo listed;
} Written;

static void
list_centre(PfoMeta *meta, const void *argument)
{
	const Written *written = argument;

	meta->centre = written->listed;
	pfo_series_note_finished(meta, &written->series);
}

void
pfo_centre_set(const PfoIndex *index, PfoMeta *meta, const float *centre)
{
	Written written = {pfo_series_begin(index)};

	PFO_ASSERT(pfo_takes_centre(meta) && meta->dims > 0 && meta->centre.id == 0);
	written.listed = pfo_stream_finish(pfo_stream_begin(index, &written.series), centre,
									   pfo_padded(meta->dims) * sizeof(float));
	pfo_test_point("centre-written");
	pfo_journal_seal(index, meta, list_centre, &written);
	pfo_series_unlock(index, &written.series);
}

typedef struct Average
{
	const PfoIndex *index;
	const PfoEncoding *encoding;
	float *point;
	double error;
	int count;
} Average;

static void
add_to_average(const PfoEntry *entry, BlockNumber block, void *argument)
{
	Average *average = argument;
	const PfoCodec *codec = &average->encoding->codec;
	const PfoSketch *sketch = (const PfoSketch *) entry->sketch;
	float *decoded = average->encoding->scratch;
	float share;

	pfo_entry_check(average->index, average->encoding, entry, block);
	if (!pfo_entry_ranked(entry))
		return;
	share = 1 / (float) ++average->count;
	pfo_sketch_decode(codec, sketch, average->encoding->bits, PFO_FROM_ORIGIN, 1, NULL,
					  decoded);
	pfo_kernels->combine(average->point, 1 - share, average->point, share, decoded,
						 codec->padded);
	average->error += share * (sketch->error - average->error);
}

static void
choose_centre(const PfoIndex *index, PfoMeta *meta, const PfoEncoding *encoding,
			  const PfoVector *vector)
{
	int padded = encoding->codec.padded;
	Average average = {index, encoding, palloc0(padded * sizeof(float)), 0, 0};
	float *own = palloc(padded * sizeof(float));
	double apart;

	PFO_ASSERT(pfo_lock_is_mine(index, PFO_JOURNAL_OWNER));
	pfo_journal_visit(index, meta->head, meta->tail.page + 1, add_to_average, &average);
	if (average.count < Min(FEWEST_VECTORS, pfo_options(index).flush_rows / 4))
		return;

	/*
	 * Far from the origin, all sketches share one error that averaging does not
	 * remove. Then the vector in hand, which is exact, is the better centre.
	 */
	pfo_make_point(&encoding->codec, vector, encoding->metric == PFO_COSINE, own);
	apart = sqrt(pfo_kernels->exact_l2_squared(own, average.point, padded));
	pfo_centre_set(index, meta, apart < 2 * average.error ? own : average.point);
}

void
pfo_centre_consider(const PfoIndex *index, PfoMeta *meta, const PfoVector *vector)
{
	PfoEncoding *encoding;
	uint64 end;

	if (!pfo_takes_centre(meta) || meta->centre.id != 0)
		return;
	encoding = pfo_encoding(index, meta);
	end = pfo_journal_end(index, meta);
	if (end < Max(FIRST_TRY, encoding->centre_due) ||
		pfo_kernels->exact_dot(vector->values, vector->values, vector->count) == 0 ||
		!pfo_lock(index, PFO_JOURNAL_OWNER, false))
		return;

	encoding->centre_due = end + TRY_EVERY;
	pfo_meta_read(index, meta);
	if (meta->centre.id == 0)
		choose_centre(index, meta, encoding, vector);
	pfo_unlock(index, PFO_JOURNAL_OWNER);
}
