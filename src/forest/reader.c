/*
 * Reading a forest, under a lock that no writer of trees conflicts with: choosing a way
 * for each search, and the ways for a forest that has no guide.
 */
#include "postgres.h"

#include <float.h>

#include "access/xact.h"

#include "core/multiprobe.h"
#include "forest/area.h"
#include "forest/bucket_search.h"
#include "forest/reader.h"
#include "forest/wake.h"

/*
 * Work, counted in entries whose codes a sweep scans: to estimate one entry from its
 * page, and to probe a bucket of hyperplane keys, with the empty slots before it and
 * the estimates for its entries.
 */
#define ESTIMATE_WORK 24
#define BUCKET_WORK (8 * ESTIMATE_WORK)

#define PROBES_IF_UNKNOWN 64
#define LOOKUPS_PER_BUCKET 64

/* Sparse: estimates per row of depth; the least share of the best sum worth one. */
#define ESTIMATES_PER_ROW 4.0
#define WORTHWHILE_SUM (1.0 / 16)

int pfo_forest_search = PFO_FOREST_AUTO;

/* A bit for each of the 64 entries from "first" that may be wanted. */
static uint64
wanted_from(const PfoJournalSource *journal, uint32 first)
{
	return journal->passing ? journal->passing[first / 64] : PG_UINT64_MAX;
}

static void
sweep(PfoCursor *cursor, PfoJournalSource *journal, PfoForest *forest, uint32 entries)
{
	const PfoCodec *codec = &cursor->encoding->codec;
	PfoFrame frame = pfo_usual_frame(codec);
	PfoBatchView view = {.room = PFO_BATCH_MAX,
						 .frame = frame,
						 .centroid_key =
							 pfo_query_view(&cursor->query.dense, frame)->constant};

	for (uint32 first = 0; first < entries; first += PFO_BATCH_MAX)
	{
		uint64 any = 0;
		double *bounds;

		view.count = (int) Min(entries - first, PFO_BATCH_MAX);
		for (int i = 0; i < view.count; i += 64)
			any |= wanted_from(journal, first + i);
		if (any == 0)
			continue;
		view.bytes = pfo_forest_batch(forest, codec->padded, first / PFO_BATCH_MAX);
		view.spread = pfo_forest_spreads(forest)[first / PFO_BATCH_MAX];
		bounds = pfo_pool_next_bounds(&cursor->coarse, view.count);
		pfo_batch_bounds(&cursor->query.dense, &view, cursor->code_deviations, bounds);
		for (int i = 0; forest->has_unranked && i < view.count; i++)
			if (pfo_forest_unranked(forest)[first + i])
				bounds[i] = INFINITY;
		for (int i = 0; i < view.count; i += 64)
			pfo_mask_bounds(bounds + i, Min(view.count - i, 64),
							wanted_from(journal, first + i));
		pfo_pool_add(&cursor->coarse, &journal->source, first, view.count, 0);
	}
}

/* NULLs and zero vectors have no code, and are in no bucket. */
typedef struct Unranked
{
	PfoSource source;
	PfoJournalSource *journal;
	bool *entries; /* a copy of the forest's flags */
	uint32 count;
} Unranked;

static void
offer_unranked(PfoCursor *cursor, PfoSource *source)
{
	const Unranked *unranked = (Unranked *) source;

	for (uint32 row = 0; row < unranked->count; row++)
		if (unranked->entries[row] && pfo_journal_may_pass(unranked->journal, row))
			pfo_journal_source_offer(cursor, unranked->journal, row);
	source->floor = INFINITY;
}

static void
add_unranked(PfoCursor *cursor, PfoJournalSource *journal, PfoForest *forest,
			 uint32 entries)
{
	static const PfoSourceOps ops = {.more = offer_unranked};
	Unranked *unranked;

	if (!forest->has_unranked)
		return;
	unranked = palloc(sizeof(Unranked));
	*unranked = (Unranked){{&ops, PFO_JOURNAL_OWNER,
							Min(cursor->request->nan_key, cursor->request->null_key)},
						   journal,
						   memcpy(palloc(entries), pfo_forest_unranked(forest), entries),
						   entries};
	pfo_cursor_add(cursor, &unranked->source);
}

static void
shortlist(PfoJournalSource *journal, uint32 number, double key)
{
	pfo_heap_push(&journal->shortlist, (PfoHeapItem){.key = key, .number = number});
}

static void
probe_dense(PfoCursor *cursor, PfoJournalSource *journal, PfoForest *forest,
			uint32 entries, double probes)
{
	const PfoEncoding *encoding = cursor->encoding;
	const PfoTrees *trees = pfo_forest_trees(forest);
	PfoMultiProbe *multiprobe = pfo_multiprobe_begin(
		&encoding->shape, encoding->hasher, pfo_query_hashed(&cursor->query.dense));
	bool *met = palloc0(entries);
	int64 buckets = (int64) Min(ceil(probes), PG_INT32_MAX) * encoding->shape.tables;
	int64 lookups = Min(buckets * LOOKUPS_PER_BUCKET, 1 << 18);
	PfoProbe probe;

	while (buckets > 0 && lookups-- > 0 && pfo_multiprobe_next(multiprobe, &probe))
	{
		const PfoLeaf *leaf = NULL;
		PfoSlotKind kind =
			pfo_trees_find(trees, probe.table, probe.address, probe.level, &leaf);
		int ignored = pfo_address_bits(&encoding->shape) -
					  pfo_level_bits(&encoding->shape, probe.level);
		uint64 key = probe.address & ((UINT64CONST(1) << encoding->shape.key_bits) - 1);
		bool any = false;

		if (kind == PFO_SLOT_DIRECTORY)
			pfo_multiprobe_descend(multiprobe, &probe);

		/* A tree with no root directory yet keeps all its slots' leaves in one chain. */
		for (; kind == PFO_SLOT_BUCKET && leaf; leaf = pfo_trees_next(trees, leaf))
		{
			uint32 number = leaf->value >> PFO_LEAF_WEIGHT_BITS;

			if (number >= entries || (leaf->key ^ key) >> ignored != 0 ||
				!pfo_journal_may_pass(journal, number))
				continue;
			if (!met[number])
				shortlist(journal, number, probe.cost);
			any = met[number] = true;
		}
		buckets -= any || (cursor->request->stop_rule == PFO_STOP_AT_FIRST_PROBES &&
						   kind != PFO_SLOT_DIRECTORY);
		cursor->counters->buckets += any;
	}
	pfo_multiprobe_end(multiprobe);
	journal->per_row = INFINITY;
	journal->source.floor = PFO_KEY_FAR;
	cursor->counters->forest_entries += (int64) journal->shortlist.count;
}

static void
probe_sparse(PfoCursor *cursor, PfoJournalSource *journal, PfoForest *forest,
			 uint32 entries)
{
	const PfoEncoding *encoding = cursor->encoding;
	const PfoSparseQuery *query = &cursor->query.sparse;
	const PfoTrees *trees = pfo_forest_trees(forest);
	const float *scales = pfo_forest_scales(forest);
	float *sums = palloc0(entries * sizeof(float));
	float best = 0;

	for (int i = 0; i < query->count; i++)
	{
		uint64 address = pfo_lsh_term_address(encoding->hasher, query->terms[i].term);
		uint32 key = address & ((UINT64CONST(1) << encoding->shape.key_bits) - 1);
		float weight = query->terms[i].weight / PFO_LEAF_WEIGHT_MAX;
		const PfoLeaf *leaf;

		if (pfo_trees_find(trees, 0, address, PFO_DEEPEST_LEVEL, &leaf) !=
			PFO_SLOT_BUCKET)
			continue;
		for (; leaf; leaf = pfo_trees_next(trees, leaf))
			if (leaf->key == key && leaf->value >> PFO_LEAF_WEIGHT_BITS < entries)
			{
				sums[leaf->value >> PFO_LEAF_WEIGHT_BITS] +=
					weight * (float) (leaf->value & PFO_LEAF_WEIGHT_MAX);
				cursor->counters->forest_entries++;
			}
		cursor->counters->buckets++;
	}
	for (uint32 number = 0; number < entries; number++)
	{
		sums[number] *= pfo_journal_may_pass(journal, number) ? scales[number] : 0;
		best = Max(best, sums[number]);
	}
	for (uint32 number = 0; number < entries; number++)
		if (sums[number] > best * WORTHWHILE_SUM)
			shortlist(journal, number, -sums[number]);
	journal->per_row = ESTIMATES_PER_ROW * Max(cursor->request->effort, 1);

	/* The rows that were left out may come in anywhere past about here. */
	journal->source.floor = -Max(best * WORTHWHILE_SUM, DBL_MIN);
}

static bool
should_probe(const PfoCursor *cursor, const PfoForest *forest, uint32 entries,
			 double probes)
{
	const PfoEncoding *encoding = cursor->encoding;

	if (pfo_forest_search != PFO_FOREST_AUTO)
		return pfo_forest_search == PFO_FOREST_PROBE;
	if (cursor->exhaustive)
		return false;
	return encoding->sparse || forest->bucket_count > 0 ||
		   (probes > 0 && (cursor->request->stop_rule == PFO_STOP_AT_FIRST_PROBES ||
						   probes * encoding->shape.tables * BUCKET_WORK < entries));
}

/* Notes which entries pass the search's filter and TIDs, and returns how many. */
static uint32
apply_filter(PfoCursor *cursor, PfoJournalSource *journal, PfoForest *forest,
			 uint32 entries)
{
	uint32 matches;

	if (!pfo_request_is_filtered(cursor->request))
		return entries;
	journal->passing =
		pfo_digests_match(pfo_forest_digests(forest), entries, cursor->request);
	matches = pg_popcount((const char *) journal->passing,
						  (int) ((entries + 63) / 64 * sizeof(uint64)));
	cursor->counters->excluded += entries - matches;
	return matches;
}

/* Whether estimating that many entries costs less than finding the best of them. */
static bool
are_few(const PfoCursor *cursor, uint32 matches, uint32 entries)
{
	return matches <= ESTIMATES_PER_ROW * PFO_FIRST_DEPTH ||
		   (!cursor->encoding->sparse && matches <= entries / ESTIMATE_WORK);
}

static bool
wants_only_unranked(const PfoCursor *cursor)
{
	return !cursor->ranks && (!cursor->blind || cursor->blind_key == INFINITY);
}

/*
 * Takes from a locked forest all the pages of the cut that it has. False if the
 * entries on them that pass are all to be estimated.
 */
static bool
read_forest(PfoCursor *cursor, PfoJournalSource *journal, PfoSharedIndex *shared,
			PfoForest *forest, uint32 pages, double probes)
{
	uint32 entries = pfo_forest_pages(forest)[pages].first;
	uint32 matches = apply_filter(cursor, journal, forest, entries);
	bool probe = should_probe(cursor, forest, matches, probes);

	memcpy(journal->pages, pfo_forest_pages(forest),
		   (pages + 1) * sizeof(PfoJournalPage));
	journal->known = journal->probed = pages;

	if (wants_only_unranked(cursor))
	{
		add_unranked(cursor, journal, forest, entries);
		return true;
	}

	/* Sparse entries have no codes, so their sweep is one of the journal. */
	if (cursor->blind || (cursor->encoding->sparse && !probe) ||
		(journal->passing && are_few(cursor, matches, entries)))
		return false;
	if (cursor->encoding->sparse)
		probe_sparse(cursor, journal, forest, entries);
	else if (forest->bucket_count > 0)
		pfo_bucket_search(cursor, journal, shared, forest, !probe);
	else if (probe)
		probe_dense(cursor, journal, forest, entries,
					probes > 0 ? probes : PROBES_IF_UNKNOWN);
	else
	{
		sweep(cursor, journal, forest, entries);
		cursor->counters->forest_entries += matches;
	}
	add_unranked(cursor, journal, forest, entries);
	return true;
}

void
pfo_search_journal(PfoCursor *cursor, const PfoMeta *meta, double probes)
{
	PfoJournalSource *journal = pfo_journal_source(cursor, meta);
	uint32 pages = 0;
	PfoSharedIndex *shared;
	PfoForest *forest = NULL;
	bool helps = (cursor->ranks || wants_only_unranked(cursor) ||
				  pfo_request_is_filtered(cursor->request)) &&
				 !pfo_has_no_codes(cursor->encoding);
	bool searched = true;

	if (helps && journal->page_count > 1)
		forest = pfo_forest_lock_for(cursor->index, meta, &shared);
	if (forest)
	{
		uint64 now = GetCurrentStatementStartTimestamp();

		/* Only now and then: all readers share this cache line. */
		if (now > pg_atomic_read_u64(&shared->used_at) + USECS_PER_SEC / 10)
			pg_atomic_write_u64(&shared->used_at, now);
		pages = pfo_forest_applied(forest);
		pages = Min(pages, journal->page_count);
		if (pages > 0)
			searched = read_forest(cursor, journal, shared, forest, pages,
								   meta->kind == PFO_KEYED ? probes : 0);
		pfo_forest_unlock(shared);
	}

	/* After a restart or an eviction, no insert may come to ask for a forest. */
	if (helps && journal->page_count - pages > 2 * PFO_PAGES_PER_WAKE)
		pfo_pool_request_forest(cursor->index, meta);
	if (!searched)
		pfo_journal_source_read_probed(cursor, journal);
	pfo_journal_source_read(cursor, journal);
}
