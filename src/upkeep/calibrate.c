/*
 * Calibration: searches for sample entries with several times the probes that
 * seem to be needed, and notes after how many each true neighbour turned up.
 * "True" is by the sketches, which is all that a worker has.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "search/difficulty.h"
#include "search/snapshot_search.h"
#include "upkeep/calibrate.h"

/* The share of neighbours to reach. Bounds and sampling each cost a little of it. */
#define AIM 0.98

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

/* Past this much work for each entry, a measurement makes do with half its queries;
 * past four times as much, with those that it has. */
#define WORK_PER_ENTRY 4

/* A query keeps about this much for each bucket that it visits. */
#define BYTES_PER_BUCKET 1024
#define BUCKETS_ALWAYS_ALLOWED 2048

typedef struct Trial
{
	const PfoIndex *index;
	PfoEncoding *encoding;
	PfoSnapshot *snapshot;
	PfoEntry *const *samples;
	MemoryContext context;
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
visit_in_steps(PfoSearch *search, double probes, double most)
{
	while (search->probes < probes)
	{
		pfo_poll();
		search->probes = Max(search->probes * 1.12, 1);
		search->tag = (uint32) Min(ceil(search->probes * TAGS_PER_PROBE), PG_UINT32_MAX);
		pfo_search_deepen(search, PFO_FIRST_DEPTH);

		/* Buckets that tie with the best come at once. Look as far beyond them too. */
		if (search->probes == 1 && search->bucket_queue)
			probes = Max(probes, Min(HEADROOM * (double) search->counters.buckets, most));
	}
}

static void
try_query(Trial *trial, const PfoEntry *sample, double probes)
{
	MemoryContext caller = MemoryContextSwitchTo(trial->context);
	PfoSearch search = {.index = trial->index,
						.encoding = trial->encoding,
						.calibrating = true,
						.code_deviations = 2.5};
	uint32 before = trial->count;
	bool easy = true;
	PfoCandidate candidate;

	trial->encoding->family->query_like(trial->encoding, sample, &search.query);
	pfo_search_snapshot(&search, trial->snapshot);
	visit_in_steps(&search, probes, trial->most_probes);
	for (int rank = 0;
		 rank < trial->to && pfo_search_next(&search, INFINITY, &candidate);)
	{
		if (memcmp(&candidate.tid, &sample->tid, sizeof(ItemPointerData)) == 0)
			continue;
		if (rank++ >= trial->from)
			trial->found[trial->count++] = candidate.tag;
		easy &= candidate.tag == 0;
	}
	if (search.stale)
		pfo_corrupt(trial->index, InvalidBlockNumber, "A new snapshot lost a page.");

	/* A query that needs no probes, as among duplicates, says nothing about the rest. */
	if (easy)
		trial->count = before;
	trial->work += search.counters.sketches + search.counters.bloom_skips +
				   search.counters.entries / 32;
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
	double aim = trial->encoding->sparse ? SPARSE_AIM : AIM;
	int64 most_work =
		WORK_PER_ENTRY * (int64) Max(trial->snapshot->header->ranked, 16384);

	while (trial->queries < queries &&
		   trial->work < most_work * (trial->queries < queries / 2 ? 4 : 1))
		try_query(trial, trial->samples[trial->queries++], probes);
	if (trial->count == 0)
		return 1;
	qsort(trial->found, trial->count, sizeof(uint32), compare_counts);
	return Max(1, (double) trial->found[(uint32) (aim * trial->count)] / TAGS_PER_PROBE);
}

static double
measure(Trial *trial, uint32 queries, double probes)
{
	double buckets = trial->snapshot->header->buckets;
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

/* At the most. */
static int
buckets_per_probe(const PfoSnapshotWriter *writer)
{
	if (writer->header.kind == PFO_FITTED)
		return PFO_DIFFICULTY_MAX;
	return writer->encoding->sparse ? 1 : writer->encoding->shape.tables;
}

void
pfo_calibrate(PfoSnapshotWriter *writer, PfoStream *stream)
{
	PfoSnapshotHeader *header = &writer->header;
	Trial trial = {writer->index, writer->encoding,
				   pfo_snapshot_wrap(writer->index, stream, header), writer->samples};
	uint32 samples = Min(writer->sample_room, header->ranked);
	uint32 queries = Min(samples, Max(128, header->ranked / 256));
	double at_10;
	double at_100;

	header->probes_10 = header->probes_100 = (float) Max(header->buckets, 1);
	if (header->ranked <= SMALL)
		return;
	pfo_snapshot_keep_directory(trial.snapshot, writer->memory / 2);
	trial.context = AllocSetContextCreate(CurrentMemoryContext, "pfo calibration",
										  ALLOCSET_DEFAULT_SIZES);
	trial.most_probes =
		ceil((double) Max(writer->memory / 2 / BYTES_PER_BUCKET, BUCKETS_ALWAYS_ALLOWED) /
			 buckets_per_probe(writer));

	trial.pilot_probes = header->kind == PFO_FITTED ? FITTED_PILOT_PROBES : 0;
	trial.found = palloc(samples * sizeof(uint32) * 10);
	trial.to = 10;
	at_10 = measure(&trial, queries, header->kind == PFO_FITTED ? 16 : 48);

	/* A deep scan returns each row with the probes of its depth: take the far half. */
	trial.from = 50;
	trial.to = 100;
	trial.most_probes = Min(
		trial.most_probes, Max(trial.pilot_probes, ceil(HEADROOM * MOST_GROWTH * at_10)));
	at_100 = measure(&trial, queries / 12, 3 * HEADROOM * at_10);
	MemoryContextDelete(trial.context);
	header->probes_10 = (float) at_10;
	header->probes_100 = (float) Max(Min(at_100, MOST_GROWTH * at_10), 2 * at_10);
}
