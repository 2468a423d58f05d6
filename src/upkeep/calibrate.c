/*
 * Calibration: searches for sample entries with several times the probes that
 * seem to be needed, and notes after how many each true neighbour turned up.
 * "True" is by the sketches, which is all that a worker has.
 */
#include "postgres.h"

#include <float.h>

#include "utils/memutils.h"

#include "search/sources/snapshot.h"
#include "search/stop.h"
#include "upkeep/calibrate.h"

/* The share of neighbours to reach. Bounds and sampling each cost a little of it. */
#define AIM 0.98

/* Fitted snapshots aim lower, as some queries then go on to the others' clearance. */
#define FITTED_AIM 0.965
#define STRETCHED_SHARE 0.3

/*
 * Sparse neighbours go on turning up long after most have, and one that is filed
 * under none of the query's terms never does, so the trials see too few of them.
 */
#define SPARSE_AIM 0.99

/* A snapshot this small is simply visited whole. */
#define SMALL 512

/* Queries visit this many times the probes that they seem to need. */
#define HEADROOM 3
#define PILOT_QUERIES 16
#define CLEARANCE_QUERIES 96

/*
 * One odd sparse query among the pilots could raise the probes until too few others are
 * affordable to outweigh it. Past this many times the first probes, all have a say.
 */
#define SPARSE_PILOT_GROWTH 16

/* Among fitted buckets the pilot queries can afford to look for a long tail. */
#define FITTED_PILOT_PROBES 512

/* Ten times the neighbours never get more than ten times the probes. */
#define MOST_GROWTH 10

/* A tag counts probes in these parts. */
#define TAGS_PER_PROBE 16

/*
 * Past this much work for each entry, a measurement makes do with half its queries; past
 * four times as much, with those that it has.
 */
#define WORK_PER_ENTRY 4

/* A query keeps about this much for each bucket that it visits. */
#define BYTES_PER_BUCKET 1024
#define BUCKETS_ALWAYS_ALLOWED 2048

/* With peers, the layer's probes are the mean of many measurements. */
#define QUERIES_AMONG_PEERS 64

typedef struct Member
{
	PfoViewed viewed;
	bool peer;
} Member;

typedef struct Trial
{
	const PfoIndex *index;
	PfoEncoding *encoding;
	List *members;
	double entries; /* that are ranked, in the new snapshots */
	double buckets; /* in all */
	PfoEntry *const *samples;
	MemoryContext context;
	double aim;
	double most_probes;
	double pilot_probes;
	int from; /* the neighbours that count, by rank */
	int to;
	uint32 *found; /* for each of them, the probes that it took */
	uint32 count;
	uint32 queries; /* tried so far */
	int64 work;
} Trial;

/* Visits in small steps, so that each entry is tagged with the probes that found it. */
static void
visit_in_steps(PfoCursor *cursor, double probes, double most)
{
	while (cursor->probes < probes)
	{
		pfo_poll();
		cursor->probes = Max(cursor->probes * 1.12, 1);
		cursor->tag = (uint32) Min(ceil(cursor->probes * TAGS_PER_PROBE), PG_UINT32_MAX);
		pfo_cursor_deepen(cursor, PFO_FIRST_DEPTH);

		/* Buckets that tie with the best come at once. Look as far beyond them too. */
		if (cursor->probes == 1 && cursor->ivf)
			probes =
				Max(probes, Min(HEADROOM * (double) cursor->counters->buckets, most));
	}
}

/* Another step has replaced them meanwhile. */
static void
drop_lost_peers(Trial *trial)
{
	int before = list_length(trial->members);
	ListCell *cell;

	foreach (cell, trial->members)
	{
		Member *member = lfirst(cell);
		PfoStreamInfo now;

		if (member->peer &&
			!pfo_manifest_look_up(trial->index, member->viewed.listed.id, &now))
			trial->members = foreach_delete_current(trial->members, cell);
	}
	if (list_length(trial->members) == before)
		pfo_corrupt(trial->index, InvalidBlockNumber, "A new snapshot lost a page.");
}

static void
begin_query(const Trial *trial, const PfoEntry *sample, PfoCursor *cursor)
{
	static const PfoSearchRequest request = {.radius = INFINITY,
											 .nan_key = INFINITY,
											 .null_key = INFINITY,
											 .stop_rule = PFO_STOP_AT_PROBES};
	ListCell *cell;

	*cursor = (PfoCursor){.request = &request,
						  .index = trial->index,
						  .counters = palloc0(sizeof(PfoCounters)),
						  .encoding = trial->encoding,
						  .cutoff = INFINITY,
						  .ranks = true,
						  .code_deviations = 2.5};
	trial->encoding->family->query_like(trial->encoding, sample, &cursor->query);
	foreach (cell, trial->members)
		pfo_add_snapshot(cursor, &((Member *) lfirst(cell))->viewed);
	pfo_release_page(&cursor->held);
}

static void
try_query(Trial *trial, const PfoEntry *sample, double probes)
{
	MemoryContext caller = MemoryContextSwitchTo(trial->context);
	PfoCursor cursor;
	uint32 before = trial->count;
	bool easy = true;
	PfoCandidate *nearest = palloc((trial->to + 1) * sizeof(PfoCandidate));
	int count;

	begin_query(trial, sample, &cursor);
	visit_in_steps(&cursor, probes, trial->most_probes);
	count = pfo_cursor_take(&cursor, INFINITY, trial->to + 1, nearest);
	for (int i = 0, rank = 0; i < count && rank < trial->to; i++)
	{
		if (memcmp(&nearest[i].tid, &sample->tid, sizeof(ItemPointerData)) == 0)
			continue;
		if (rank++ >= trial->from)
			trial->found[trial->count++] = nearest[i].tag;
		easy &= nearest[i].tag == 0;
	}
	if (cursor.stale)
		drop_lost_peers(trial);

	/* A query that needs no probes, as among duplicates, says nothing about the rest. */
	if (easy || cursor.stale)
		trial->count = before;
	trial->work += cursor.counters->sketches + cursor.counters->bloom_skips +
				   cursor.counters->entries / 32;
	MemoryContextSwitchTo(caller);
	MemoryContextReset(trial->context);
}

static int
compare_counts(const void *a, const void *b)
{
	return (*(const uint32 *) a > *(const uint32 *) b) -
		   (*(const uint32 *) a < *(const uint32 *) b);
}

/* Goes on up to that many queries, and returns the probes that reach the aim. */
static double
try_queries(Trial *trial, uint32 queries, double probes)
{
	int64 most_work = WORK_PER_ENTRY * (int64) Max(trial->entries, 16384);

	while (trial->queries < queries &&
		   trial->work < most_work * (trial->queries < queries / 2 ? 4 : 1))
		try_query(trial, trial->samples[trial->queries++], probes);
	if (trial->count == 0)
		return 1;
	qsort(trial->found, trial->count, sizeof(uint32), compare_counts);
	return Max(1, (double) trial->found[(uint32) (trial->aim * trial->count)] /
					  TAGS_PER_PROBE);
}

static double
measure(Trial *trial, uint32 queries, double probes)
{
	double buckets = trial->buckets;
	double most = Min(buckets, trial->most_probes);
	double pilots_up_to =
		trial->encoding->sparse ? SPARSE_PILOT_GROWTH * probes : INFINITY;
	double needed;

	/* Start again with more probes until the neighbours stop turning up late. */
	for (;;)
	{
		double reach = Min(Max(probes, trial->pilot_probes), most);

		trial->count = trial->queries = 0;
		trial->work = 0;
		needed = probes > pilots_up_to
					 ? 0
					 : try_queries(trial, Min(queries, PILOT_QUERIES), reach);
		if (HEADROOM * needed <= reach || reach == most)
		{
			probes = Min(Max(probes, HEADROOM * needed), most);
			needed = try_queries(trial, queries, probes);
			if ((HEADROOM - 1) * needed <= probes || probes == most)
				break;
		}
		probes = (HEADROOM + 1) * needed;
	}

	/* If the limit ended that, guess. Data with no structure needs nearly all buckets. */
	if ((HEADROOM - 1) * needed <= probes || probes == buckets)
		return needed;
	return needed > 0.9 * probes ? buckets : HEADROOM * needed;
}

/* The clearance that most of the queries have reached after that many probes. */
static double
measure_clearance(const Trial *trial, uint32 queries, double probes)
{
	PfoHeap reached = {0};
	size_t below;

	for (uint32 i = 0; i < Min(queries, CLEARANCE_QUERIES); i++)
	{
		MemoryContext caller = MemoryContextSwitchTo(trial->context);
		PfoCursor cursor;
		double clearance;

		pfo_poll();
		begin_query(trial, trial->samples[i], &cursor);
		cursor.probes = probes;
		pfo_cursor_deepen(&cursor, PFO_FIRST_DEPTH);
		clearance = cursor.stale ? INFINITY : pfo_ivf_clearance(&cursor);
		MemoryContextSwitchTo(caller);
		MemoryContextReset(trial->context);
		if (clearance < FLT_MAX)
			pfo_heap_push(&reached, (PfoHeapItem){clearance});
	}
	below = (size_t) (STRETCHED_SHARE * (double) reached.count);
	for (; below > 0 && reached.count > 0; below--)
		pfo_heap_pop(&reached);
	return reached.count > 0 ? Max(pfo_heap_least(&reached), 0) : 0;
}

/* At the most. */
static int
buckets_per_probe(const PfoWriter *writer)
{
	if (writer->kind == PFO_FITTED)
		return PFO_DIFFICULTY_MAX;
	return writer->encoding->sparse ? 1 : writer->encoding->shape.tables;
}

static PfoProbes
find_probes(const PfoWriter *writer, Trial *trial, uint32 queries)
{
	bool fitted = writer->kind == PFO_FITTED;
	double at_10;
	double at_100;

	trial->context = AllocSetContextCreate(CurrentMemoryContext, "pfo trial query",
										   ALLOCSET_DEFAULT_SIZES);
	trial->most_probes =
		ceil((double) Max(writer->memory / 2 / BYTES_PER_BUCKET, BUCKETS_ALWAYS_ALLOWED) /
			 buckets_per_probe(writer));
	trial->aim = fitted ? FITTED_AIM : trial->encoding->sparse ? SPARSE_AIM : AIM;
	trial->pilot_probes = fitted ? FITTED_PILOT_PROBES : 0;
	trial->found = palloc(queries * sizeof(uint32) * 10);
	trial->to = 10;
	at_10 = measure(trial, queries, fitted ? 16 : 48);

	/* A deep scan returns each row with the probes of its depth: take the far half. */
	trial->aim = Max(trial->aim, AIM);
	trial->from = 50;
	trial->to = 100;
	trial->most_probes =
		Min(trial->most_probes,
			Max(trial->pilot_probes, ceil(HEADROOM * MOST_GROWTH * at_10)));
	at_100 = measure(trial, queries / 12, 3 * HEADROOM * at_10);
	return (PfoProbes){at_10, Max(Min(at_100, MOST_GROWTH * at_10), 2 * at_10),
					   fitted ? measure_clearance(trial, queries, at_10) : 0};
}

/* Returns the ranked entries that it has added. */
static double
add_members(Trial *trial, PfoManifest list, bool peers, double bytes_per_page)
{
	double entries = 0;

	for (uint32 i = 0; i < list.count; i++)
	{
		Member *member = palloc(sizeof(Member));

		pfo_poll();
		*member = (Member){
			{list.snapshots[i], pfo_snapshot_open(trial->index, &list.snapshots[i])},
			peers};
		if (!member->viewed.snapshot)
			continue;
		if (!peers)
			memset(member->viewed.snapshot->stream->verified, 0xff,
				   member->viewed.snapshot->stream->pages / 8 + 1);
		pfo_snapshot_keep_directory(
			member->viewed.snapshot,
			(size_t) (bytes_per_page * member->viewed.listed.pages));
		trial->members = lappend(trial->members, member);
		trial->buckets += member->viewed.snapshot->header->buckets;
		entries += member->viewed.snapshot->header->ranked;
	}
	return entries;
}

static void
calibrate_together(const PfoWriter *writer, PfoStreamInfo *own, uint32 count,
				   PfoManifest peers)
{
	MemoryContext context = AllocSetContextCreate(CurrentMemoryContext, "pfo calibration",
												  ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	Trial trial = {writer->index, writer->encoding, .samples = writer->samples};
	PfoManifest list = {count, own};
	double bytes_per_page =
		(double) writer->memory / 4 /
		(double) (pfo_manifest_pages(&list) + pfo_manifest_pages(&peers));
	double others;
	double queries;
	PfoProbes probes = {0};

	trial.entries = add_members(&trial, list, false, bytes_per_page);
	others = add_members(&trial, peers, true, bytes_per_page);
	queries =
		others > trial.entries ? QUERIES_AMONG_PEERS : Max(128, trial.entries / 256);
	queries = Min(queries, (double) Min(writer->sample_room, writer->ranked));
	probes.at_10 = probes.at_100 = Max(trial.buckets, 1);
	if (trial.entries > 0 && trial.entries + others > SMALL)
		probes = find_probes(writer, &trial, (uint32) queries);
	for (uint32 i = 0; i < count; i++)
	{
		own[i].probes_10 = (float) probes.at_10;
		own[i].probes_100 = (float) probes.at_100;
		own[i].clearance = (float) probes.clearance;
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}

void
pfo_calibrate(PfoWriter *writer, PfoManifest peers)
{
	if (writer->kind == PFO_FITTED && writer->count > 0)
		calibrate_together(writer, writer->written, writer->count, peers);
	for (uint32 i = 0; writer->kind == PFO_KEYED && i < writer->count; i++)
		calibrate_together(writer, &writer->written[i], 1, (PfoManifest){0});
}
