/*
 * Searches a keyed snapshot.
 *
 * A dense query probes slots in order of key distance, and estimates every entry
 * that it finds. A sparse query visits its terms' postings in order of their
 * product with it, adds those up, and estimates the entries with the best sums.
 * When that is not enough, either sweeps the entries that it has not seen.
 *
 * Under a filter only matches count towards the probes, and a sweep takes only those.
 */
#include "postgres.h"

#include <float.h>

#include "miscadmin.h"

#include "core/multiprobe.h"
#include "search/short_rows.h"

/* Sparse: how many entries are estimated at first, and for each bucket. */
#define ESTIMATES_FIRST 16
#define ESTIMATES_PER_BUCKET 3

/*
 * Sparse: probes grow at least this fast with the depth. Each estimates only a few
 * entries, and calibration sees too few deep scans to be sure of less.
 */
#define LEAST_GROWTH 0.5

/* Sparse: reading this many postings costs what one estimate does. */
#define POSTINGS_PER_ESTIMATE 16

/* Sparse: where this share of all buckets is needed, sums say little, and a sweep wins.
 */
#define SWEPT_SHARE 0.5

/* With no more matches than this for each probe, estimating them all is cheapest. */
#define FEW_PER_PROBE 8

typedef struct Term
{
	PfoPostings postings;
	float weight; /* in the query */
} Term;

typedef struct Cursor
{
	PfoKeyedSource keyed;
	PfoProbes probes;
	double visited;
	int64 passed_over; /* postings of rows that do not match */
	PfoMultiProbe *multiprobe;
	PfoHeap terms; /* by their next product */
	PfoShortRows *short_rows;
} Cursor;

static void
sweep_all(PfoSearch *search, Cursor *cursor)
{
	while (pfo_keyed_sweep(search, &cursor->keyed))
		continue;
}

static void
count_visit(PfoSearch *search, Cursor *cursor, int matched, int taken)
{
	cursor->visited += matched < taken ? (double) matched / taken : 1;
	cursor->passed_over += taken - matched;
	search->counters.buckets += matched > 0;
	search->counters.excluded_buckets += matched == 0;
}

static void
visit_slot(PfoSearch *search, Cursor *cursor, PfoPostings *postings)
{
	PfoPosting some[PFO_TERM_BUCKET];
	int count;
	int taken = 0;
	int matched = 0;

	while (!cursor->keyed.base.source.dropped &&
		   (count = pfo_keyed_take(search, &cursor->keyed, postings, some)) > 0)
	{
		PfoScore *met[PFO_TERM_BUCKET];
		int fresh = 0;

		for (int i = 0; i < count; i++)
		{
			if (!pfo_matches_row(&cursor->keyed.base.matches, some[i].row))
				continue;
			matched++;
			met[fresh] = pfo_scores_meet(&cursor->keyed.scores, some[i].row);
			fresh += !met[fresh]->estimated;
		}
		pfo_keyed_estimate(search, &cursor->keyed, met, fresh);
		taken += count;
	}
	count_visit(search, cursor, matched, taken);
}

static void
probe_dense(PfoSearch *search, Cursor *cursor, double budget)
{
	const PfoShape *shape = &search->encoding->shape;
	int64 ranked = cursor->keyed.base.matches.ranked;

	while (cursor->visited < budget * shape->tables && !cursor->keyed.base.source.dropped)
	{
		PfoProbe probe;
		PfoPostings postings;

		/* By now probing has cost about as much as sweeping will. */
		if ((!search->first_probes_only &&
			 cursor->keyed.estimates + cursor->keyed.lookups / 2 >
				 ranked / 4 + 64 * (int64) shape->tables) ||
			!pfo_multiprobe_next(cursor->multiprobe, &probe))
		{
			sweep_all(search, cursor);
			return;
		}
		CHECK_FOR_INTERRUPTS();
		if (!pfo_keyed_look_up(
				search, &cursor->keyed,
				pfo_slot_key(shape, probe.table, probe.address, probe.level), &postings))
			cursor->visited += search->first_probes_only;
		else if (postings.first < postings.end)
			visit_slot(search, cursor, &postings);
		else if (pfo_level_bits(shape, probe.level) < pfo_address_bits(shape))
			pfo_multiprobe_descend(cursor->multiprobe, &probe);
	}
}

static void
queue_terms(PfoSearch *search, Cursor *cursor)
{
	const PfoSparseQuery *query = &search->query.sparse;
	const PfoSnapshot *snapshot = cursor->keyed.base.snapshot;
	PfoPostingShape shape = pfo_keyed_postings(search->encoding, snapshot->header);
	Term *terms = palloc((query->count + 1) * sizeof(Term));

	for (int i = 0; i < query->count; i++)
	{
		PfoPostings *postings = &terms[i].postings;

		if (!pfo_keyed_look_up(search, &cursor->keyed, query->terms[i].term, postings))
			continue;
		terms[i].weight = query->terms[i].weight;
		pfo_heap_push(
			&cursor->terms,
			(PfoHeapItem){-(double) terms[i].weight * pfo_weight_value(postings->weight),
						  &terms[i]});
		pfo_snapshot_warm(snapshot, PFO_POSTINGS_SECTION,
						  postings->first * shape.bits / 8,
						  pfo_postings_size(shape, PFO_TERM_BUCKET));
	}
}

static void
visit_term(PfoSearch *search, Cursor *cursor)
{
	Term *term = cursor->terms.items[0].pointer;
	PfoPostings *postings = &term->postings;
	PfoPosting some[PFO_TERM_BUCKET];
	int count = pfo_keyed_take(search, &cursor->keyed, postings, some);
	float product = 0;
	int matched = 0;

	for (int i = 0; i < count; i++)
	{
		postings->weight = pfo_weight_after(postings->weight, some[i].drop);
		product = term->weight * pfo_weight_value(postings->weight);
		if (!pfo_matches_row(&cursor->keyed.base.matches, some[i].row))
			continue;
		pfo_scores_meet(&cursor->keyed.scores, some[i].row)->sum += product;
		matched++;
	}
	if (count > 0 && postings->first < postings->end)
		pfo_heap_replace(&cursor->terms, (PfoHeapItem){-product, term});
	else
		pfo_heap_pop(&cursor->terms);
	count_visit(search, cursor, matched, count);
}

/* Estimates up to that many more entries: those with the best sums. */
static void
estimate_best(PfoSearch *search, Cursor *cursor, size_t wanted)
{
	PfoHeap best = {0};
	double least = -1;

	if (!pfo_search_has_room(search, 3 * sizeof(PfoHeapItem) *
										 Min(wanted, cursor->keyed.scores.count)))
		return;
	for (uint32 i = 0; i < cursor->keyed.scores.count; i++)
	{
		PfoScore *met = &cursor->keyed.scores.entries[i];

		if (met->sum <= least || met->estimated)
			continue;
		if (best.count < Max(wanted, 1))
			pfo_heap_push(&best, (PfoHeapItem){met->sum, met});
		else
			pfo_heap_replace(&best, (PfoHeapItem){met->sum, met});
		if (best.count == wanted)
			least = pfo_heap_least(&best);
	}
	for (size_t done = 0; done < best.count && !cursor->keyed.base.source.dropped;)
	{
		PfoScore *met[PFO_TERM_BUCKET];
		int count = 0;

		while (count < PFO_TERM_BUCKET && done < best.count)
			met[count++] = best.items[done++].pointer;
		pfo_keyed_estimate(search, &cursor->keyed, met, count);
	}
	if (best.items)
		pfree(best.items);
}

static void
probe_sparse(PfoSearch *search, Cursor *cursor, double budget)
{
	double wanted = ESTIMATES_FIRST + ESTIMATES_PER_BUCKET * budget -
					(double) cursor->keyed.estimates;

	if (cursor->short_rows)
	{
		wanted += (double) cursor->short_rows->estimates;
		pfo_short_rows_probe(search, &cursor->keyed, cursor->short_rows, budget);
	}
	while (cursor->visited < budget && cursor->terms.count > 0)
	{
		if (!search->first_probes_only &&
			cursor->passed_over >
				POSTINGS_PER_ESTIMATE * (int64) cursor->keyed.base.matches.ranked)
		{
			sweep_all(search, cursor);
			return;
		}
		visit_term(search, cursor);
	}
	if (wanted >= 1 && (uint64) cursor->keyed.estimates < cursor->keyed.scores.count)
		estimate_best(search, cursor, (size_t) wanted);

	/*
	 * Rows that share no term with the query have a key of 0. They are due when
	 * every posting has been seen, and before any row with a negative product.
	 */
	if (cursor->terms.count == 0 && !cursor->short_rows &&
		(uint64) cursor->keyed.estimates >= cursor->keyed.scores.count)
		cursor->keyed.base.source.floor = 0;
}

static void
probe(PfoSearch *search, Cursor *cursor, double budget)
{
	const PfoSnapshotHeader *header = cursor->keyed.base.snapshot->header;
	const PfoMatches *matches = &cursor->keyed.base.matches;
	double most = header->buckets * (search->encoding->sparse ? SWEPT_SHARE : 1);

	if (cursor->keyed.base.source.floor == INFINITY)
		return;
	if (!search->first_probes_only &&
		((budget >= most && budget * 64 >= header->ranked) ||
		 (matches->bits && matches->ranked <= FEW_PER_PROBE * budget)))
		sweep_all(search, cursor);
	else if (search->encoding->sparse)
		probe_sparse(search, cursor, budget);
	else
		probe_dense(search, cursor, budget);
}

static void
deepen(PfoSearch *search, PfoSource *source)
{
	Cursor *cursor = (Cursor *) source;
	double first = pfo_probes_for(cursor->probes, PFO_FIRST_DEPTH);
	double needed = pfo_probes_for(cursor->probes, search->depth);

	if (search->encoding->sparse)
		needed = Max(needed, first * LEAST_GROWTH * search->depth / PFO_FIRST_DEPTH);
	probe(search, cursor, pfo_search_budget(search, needed, first));
}

static void
more(PfoSearch *search, PfoSource *source)
{
	Cursor *cursor = (Cursor *) source;

	if (cursor->short_rows)
		pfo_short_rows_more(search, &cursor->keyed, cursor->short_rows);
	else if (source->floor == 0)
		pfo_keyed_sweep(search, &cursor->keyed);
	else
		probe(search, cursor,
			  2 * Max(cursor->visited, (double) cursor->keyed.estimates) + 1);
}

static const PfoSourceOps cursor_ops = {deepen, more, NULL, pfo_snapshot_locate};

void
pfo_keyed_search(PfoSearch *search, PfoSnapshot *snapshot, const PfoListed *listed)
{
	const PfoEncoding *encoding = search->encoding;
	Cursor *cursor = pfo_keyed_source(search, snapshot, &cursor_ops, sizeof(Cursor));

	cursor->probes = pfo_snapshot_probes(snapshot, listed);
	if (encoding->sparse)
	{
		cursor->keyed.base.source.floor = -DBL_MIN;
		queue_terms(search, cursor);
		cursor->short_rows = pfo_short_rows_begin(search, &cursor->keyed);
		return;
	}
	cursor->keyed.base.source.floor = PFO_KEY_FAR;
	cursor->multiprobe = pfo_multiprobe_begin(&encoding->shape, encoding->hasher,
											  pfo_query_hashed(&search->query.dense));
}
