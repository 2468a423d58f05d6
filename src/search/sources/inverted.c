/*
 * Searches a keyed snapshot of sparse vectors: inverted lists, in order of impact.
 *
 * It visits the postings of the query's terms in order of their product with it, adds
 * those up, and estimates the entries with the best sums. When that is not enough, it
 * sweeps the entries that it has not seen. Under a filter only matches count towards the
 * probes.
 *
 * Under Euclidean and L1 distance, a row that shares no term with the query is the nearer
 * the shorter it is. So there it also goes through the rows from the shortest on.
 */
#include "postgres.h"

#include <float.h>

#include "core/sparse_lengths.h"
#include "search/sources/keyed.h"
#include "search/stop.h"

/* How many entries are estimated at first, and for each bucket. */
#define ESTIMATES_FIRST 16
#define ESTIMATES_PER_BUCKET 3

/*
 * Probes grow at least this fast with the depth. Each estimates only a few entries, and
 * calibration sees too few deep scans to be sure of less.
 */
#define LEAST_GROWTH 0.5

/* Reading this many postings costs what one estimate does. */
#define POSTINGS_PER_ESTIMATE 16

/* Where this share of all buckets is needed, sums say little, and a sweep wins. */
#define SWEPT_SHARE 0.5

/* After one row in so many by length, a sweep is cheaper, as it reads in order. */
#define SWEEP_AFTER 8

#define SHORT_ROWS_PER_PROBE 8

typedef struct Term
{
	PfoPostings postings;
	float weight; /* in the query */
} Term;

typedef struct Inverted
{
	PfoKeyedSource keyed;
	PfoHeap terms; /* by their next product */

	/* The rows from the shortest on, where lengths count. */
	bool by_length;
	PfoPostings shortest;
	uint64 short_taken;
	int64 short_estimates;
} Inverted;

/* A stored weight is cut short, so the true one is below the next that can be stored. */
static void
set_floor_by_length(const PfoCursor *cursor, Inverted *own)
{
	own->keyed.base.source.floor = cursor->encoding->family->unshared_key(
		&cursor->query, pfo_weight_value(own->shortest.weight + 1));
}

/* False if there were none left. */
static bool
take_short_rows(PfoCursor *cursor, Inverted *own)
{
	PfoPosting some[PFO_TERM_BUCKET];
	PfoAccumulator *met[PFO_TERM_BUCKET];
	int count = pfo_keyed_take(cursor, &own->keyed, &own->shortest, some);
	int fresh = 0;

	if (count == 0)
		return false;
	for (int i = 0; i < count; i++)
	{
		own->shortest.weight = pfo_weight_after(own->shortest.weight, some[i].drop);
		if (!pfo_matches_row(&own->keyed.base.matches, some[i].row))
			continue;
		met[fresh] = pfo_accumulators_meet(&own->keyed.sums, some[i].row);
		fresh += !met[fresh]->estimated;
	}
	pfo_keyed_estimate(cursor, &own->keyed, met, fresh);
	own->short_taken += count;
	own->short_estimates += fresh;
	set_floor_by_length(cursor, own);
	return true;
}

static void
queue_terms(PfoCursor *cursor, Inverted *own)
{
	const PfoSparseQuery *query = &cursor->query.sparse;
	const PfoSnapshot *snapshot = own->keyed.base.snapshot;
	PfoPostingShape shape = pfo_keyed_postings(cursor->encoding, snapshot->header);
	Term *terms = palloc((query->count + 1) * sizeof(Term));

	for (int i = 0; i < query->count; i++)
	{
		PfoPostings *postings = &terms[i].postings;

		if (!pfo_keyed_look_up(cursor, &own->keyed, query->terms[i].term, postings))
			continue;
		terms[i].weight = query->terms[i].weight;
		pfo_heap_push(&own->terms, (PfoHeapItem){-(double) terms[i].weight *
													 pfo_weight_value(postings->weight),
												 &terms[i]});
		pfo_snapshot_warm(snapshot, PFO_POSTINGS_SECTION,
						  postings->first * shape.bits / 8,
						  pfo_postings_size(shape, PFO_TERM_BUCKET));
	}
}

static void
visit_term(PfoCursor *cursor, Inverted *own)
{
	Term *term = own->terms.items[0].pointer;
	PfoPostings *postings = &term->postings;
	PfoPosting some[PFO_TERM_BUCKET];
	int count = pfo_keyed_take(cursor, &own->keyed, postings, some);
	float product = 0;
	int matched = 0;

	for (int i = 0; i < count; i++)
	{
		postings->weight = pfo_weight_after(postings->weight, some[i].drop);
		product = term->weight * pfo_weight_value(postings->weight);
		if (!pfo_matches_row(&own->keyed.base.matches, some[i].row))
			continue;
		pfo_accumulators_meet(&own->keyed.sums, some[i].row)->sum += product;
		matched++;
	}
	if (count > 0 && postings->first < postings->end)
		pfo_heap_replace(&own->terms, (PfoHeapItem){-product, term});
	else
		pfo_heap_pop(&own->terms);
	pfo_keyed_count_visit(cursor, &own->keyed, matched, count);
}

/* Estimates up to that many more entries: those with the best sums. */
static void
estimate_best(PfoCursor *cursor, PfoKeyedSource *keyed, size_t wanted)
{
	PfoHeap best = {0};
	double least = -1;

	if (!pfo_cursor_poll(cursor,
						 3 * sizeof(PfoHeapItem) * Min(wanted, keyed->sums.count)))
		return;
	for (uint32 i = 0; i < keyed->sums.count; i++)
	{
		PfoAccumulator *met = &keyed->sums.entries[i];

		if (met->sum <= least || met->estimated)
			continue;
		if (best.count < Max(wanted, 1))
			pfo_heap_push(&best, (PfoHeapItem){met->sum, met});
		else
			pfo_heap_replace(&best, (PfoHeapItem){met->sum, met});
		if (best.count == wanted)
			least = pfo_heap_least(&best);
	}
	for (size_t done = 0; done < best.count && !keyed->base.source.dropped;)
	{
		PfoAccumulator *met[PFO_TERM_BUCKET];
		int count = 0;

		while (count < PFO_TERM_BUCKET && done < best.count)
			met[count++] = best.items[done++].pointer;
		pfo_keyed_estimate(cursor, keyed, met, count);
	}
	if (best.items)
		pfree(best.items);
}

static void
probe(PfoCursor *cursor, Inverted *own, double budget)
{
	PfoKeyedSource *keyed = &own->keyed;
	double wanted = ESTIMATES_FIRST + ESTIMATES_PER_BUCKET * budget -
					(double) (keyed->estimates - own->short_estimates);

	if (pfo_keyed_sweep_if_cheaper(cursor, keyed, budget, SWEPT_SHARE))
		return;

	/* This finds sooner the short rows that share only a light term with the query. */
	while (own->by_length &&
		   (double) own->short_estimates < SHORT_ROWS_PER_PROBE * budget &&
		   take_short_rows(cursor, own))
		continue;
	while (keyed->visited < budget && own->terms.count > 0)
	{
		if (pfo_keyed_may_sweep(cursor) &&
			keyed->passed_over >
				POSTINGS_PER_ESTIMATE * (int64) keyed->base.matches.ranked)
		{
			pfo_keyed_sweep_all(cursor, keyed);
			return;
		}
		visit_term(cursor, own);
	}
	if (wanted >= 1 && (uint64) keyed->estimates < keyed->sums.count)
		estimate_best(cursor, keyed, (size_t) wanted);

	/*
	 * Rows that share no term with the query have a key of 0. They are due when every
	 * posting has been seen, and before any row with a negative product.
	 */
	if (own->terms.count == 0 && !own->by_length &&
		(uint64) keyed->estimates >= keyed->sums.count)
		keyed->base.source.floor = 0;
}

static void
deepen(PfoCursor *cursor, PfoSource *source)
{
	PfoProbes probes = pfo_viewed_probes(((PfoSnapshotSource *) source)->viewed);
	double first = pfo_probes_for(probes, PFO_FIRST_DEPTH);
	double needed = Max(pfo_probes_for(probes, cursor->depth),
						first * LEAST_GROWTH * cursor->depth / PFO_FIRST_DEPTH);

	probe(cursor, (Inverted *) source, pfo_probe_budget(cursor, needed, first));
}

static void
more(PfoCursor *cursor, PfoSource *source)
{
	Inverted *own = (Inverted *) source;
	PfoKeyedSource *keyed = &own->keyed;

	if (!own->by_length && source->floor != 0)
		probe(cursor, own, 2 * Max(keyed->visited, (double) keyed->estimates) + 1);
	else if (!own->by_length ||
			 own->short_taken > keyed->base.matches.ranked / SWEEP_AFTER ||
			 !take_short_rows(cursor, own))
		pfo_keyed_sweep(cursor, keyed);
}

static const PfoSourceOps inverted_ops = {deepen, more, .locate = pfo_snapshot_locate,
										  .warm_tid = pfo_snapshot_warm_tid};

void
pfo_add_inverted(PfoCursor *cursor, PfoViewed *viewed)
{
	Inverted *own = pfo_keyed_source(cursor, viewed, &inverted_ops, sizeof(Inverted));

	own->keyed.base.source.floor = -DBL_MIN;
	queue_terms(cursor, own);
	own->by_length = cursor->encoding->family->unshared_key != NULL;
	if (own->by_length &&
		pfo_keyed_look_up(cursor, &own->keyed, PFO_SHORTNESS_TERM, &own->shortest))
		set_floor_by_length(cursor, own);
}
