/*
 * Searches a keyed snapshot of dense vectors: the paper's hash tables, by multi-probe
 * LSH.
 *
 * It probes slots in order of key distance, and estimates every entry that it finds. When
 * that is not enough, it sweeps the entries that it has not seen. Under a filter only
 * matches count towards the probes, and a sweep takes only those.
 */
#include "postgres.h"

#include "core/multiprobe.h"
#include "search/sources/keyed.h"
#include "search/stop.h"

typedef struct Lsh
{
	PfoKeyedSource keyed;
	PfoMultiProbe *multiprobe;
} Lsh;

static void
visit_slot(PfoCursor *cursor, PfoKeyedSource *keyed, PfoPostings *postings)
{
	PfoPosting some[PFO_TERM_BUCKET];
	int count;
	int taken = 0;
	int matched = 0;

	while (!keyed->base.source.dropped &&
		   (count = pfo_keyed_take(cursor, keyed, postings, some)) > 0)
	{
		PfoAccumulator *met[PFO_TERM_BUCKET];
		int fresh = 0;

		for (int i = 0; i < count; i++)
		{
			if (!pfo_matches_row(&keyed->base.matches, some[i].row))
				continue;
			matched++;
			met[fresh] = pfo_accumulators_meet(&keyed->sums, some[i].row);
			fresh += !met[fresh]->estimated;
		}
		pfo_keyed_estimate(cursor, keyed, met, fresh);
		taken += count;
	}
	pfo_keyed_count_visit(cursor, keyed, matched, taken);
}

/* Whether probing has by now cost about as much as sweeping will. */
static bool
has_cost_a_sweep(const PfoCursor *cursor, const PfoKeyedSource *keyed)
{
	return pfo_keyed_may_sweep(cursor) &&
		   keyed->estimates + keyed->lookups / 2 >
			   keyed->base.matches.ranked / 4 +
				   64 * (int64) cursor->encoding->shape.tables;
}

/* The budget is of buckets in each table. */
static void
probe(PfoCursor *cursor, Lsh *lsh, double budget)
{
	const PfoLshShape *shape = &cursor->encoding->shape;
	PfoKeyedSource *keyed = &lsh->keyed;

	if (pfo_keyed_sweep_if_cheaper(cursor, keyed, budget, 1))
		return;
	while (keyed->visited < budget * shape->tables && !keyed->base.source.dropped)
	{
		PfoProbe next;
		PfoPostings postings;

		if (has_cost_a_sweep(cursor, keyed) ||
			!pfo_multiprobe_next(lsh->multiprobe, &next))
		{
			pfo_keyed_sweep_all(cursor, keyed);
			return;
		}
		if (keyed->lookups % PFO_POOL_BATCH == 0)
			pfo_cursor_poll(cursor, 0);

		/* In the paper, an empty slot is a probe too. */
		if (!pfo_keyed_look_up(cursor, keyed,
							   pfo_slot_key(shape, next.table, next.address, next.level),
							   &postings))
			keyed->visited += !pfo_keyed_may_sweep(cursor);
		else if (postings.first < postings.end)
			visit_slot(cursor, keyed, &postings);
		else if (pfo_level_bits(shape, next.level) < pfo_address_bits(shape))
			pfo_multiprobe_descend(lsh->multiprobe, &next);
	}
}

static void
deepen(PfoCursor *cursor, PfoSource *source)
{
	PfoProbes probes = pfo_viewed_probes(((PfoSnapshotSource *) source)->viewed);

	probe(cursor, (Lsh *) source,
		  pfo_probe_budget(cursor, pfo_probes_for(probes, cursor->depth),
						   pfo_probes_for(probes, PFO_FIRST_DEPTH)));
}

static void
more(PfoCursor *cursor, PfoSource *source)
{
	Lsh *lsh = (Lsh *) source;

	probe(cursor, lsh, 2 * Max(lsh->keyed.visited, (double) lsh->keyed.estimates) + 1);
}

static const PfoSourceOps lsh_ops = {deepen, more, .locate = pfo_snapshot_locate,
									 .warm_tid = pfo_snapshot_warm_tid};

void
pfo_add_lsh(PfoCursor *cursor, PfoViewed *viewed)
{
	const PfoEncoding *encoding = cursor->encoding;
	Lsh *lsh = pfo_keyed_source(cursor, viewed, &lsh_ops, sizeof(Lsh));

	lsh->keyed.base.source.floor = PFO_KEY_FAR;
	lsh->multiprobe = pfo_multiprobe_begin(&encoding->shape, encoding->hasher,
										   pfo_query_hashed(&cursor->query.dense));
}
