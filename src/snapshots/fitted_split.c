/*
 * Takes any number of entries for fitted snapshots. They gather in memory. If they
 * outgrow it they go to a file instead, and memory keeps a reservoir sample. k-means on
 * the sample then splits the file into smaller ones, each of which is taken in the same
 * way. What fits becomes a snapshot, so each covers a region of the space.
 */
#include "postgres.h"

#include "core/assert.h"
#include "snapshots/entry_spool.h"
#include "snapshots/fitted.h"

/*
 * Entries that still outgrow memory after this many splits can hardly be told apart, and
 * are written in the order in which they come.
 */
#define DEPTH_MAX 8

/*
 * A split aims to fill this share of memory with each part, so that few come out too
 * large and need another.
 */
#define CELL_FILL 0.6

typedef struct Splitter
{
	PfoWriter *writer;
	int depth;
	PfoEntrySet *set;
	double fill;   /* 1 is all that fits in memory */
	uint32 ranked; /* seen so far */
	PfoSpool *overflow;
} Splitter;

static void
spool_entry(PfoSpool *spool, const PfoEntry *entry, uint32 group)
{
	pfo_spool_write(spool, &group, sizeof(group));
	pfo_spool_write_entry(spool, entry);
}

static bool
unspool_entry(PfoSpool *spool, PfoEntryBuffer *buffer, uint32 *group)
{
	if (spool->read / BLCKSZ % 8 == 0)
		pfo_poll();
	return pfo_spool_read(spool, group, sizeof(*group)) > 0 &&
		   pfo_spool_read_entry(spool, buffer);
}

static void
overflow(Splitter *splitter)
{
	const PfoEntrySet *set = splitter->set;
	const PfoEntry *entry;
	PfoEntryBuffer buffer;
	int offset = 0;

	PFO_ASSERT(splitter->overflow == NULL);
	splitter->overflow = pfo_spool_create(0);
	for (uint32 i = 0; i < set->count; i++)
	{
		pfo_entry_set_get(set, i, true, &buffer);
		spool_entry(splitter->overflow, &buffer.entry,
					pfo_entry_set_record(set, i)->group);
	}
	while ((entry = pfo_entry_set_unranked(set, &offset)))
		spool_entry(splitter->overflow, entry, 0);
}

static void
write_set(Splitter *splitter)
{
	PFO_ASSERT(splitter->overflow == NULL);
	if (splitter->set)
		pfo_fitted_write(splitter->writer, splitter->set);
	*splitter = (Splitter){splitter->writer, splitter->depth};
}

void *
pfo_fitted_begin(PfoWriter *writer)
{
	Splitter *splitter = palloc0(sizeof(Splitter));

	splitter->writer = writer;
	return splitter;
}

void
pfo_fitted_add(void *state, const PfoEntry *entry, uint32 group)
{
	Splitter *splitter = state;
	PfoWriter *writer = splitter->writer;

	/* A build may learn the index's dimensions only from its first vector. */
	if (splitter->set && splitter->set->encoding != writer->encoding)
		write_set(splitter);
	if (splitter->set && splitter->fill >= 1 && !splitter->overflow)
	{
		if (splitter->depth < DEPTH_MAX && splitter->set->count >= PFO_BATCH_MAX)
			overflow(splitter);
		else
			write_set(splitter);
	}
	if (!splitter->set)
		splitter->set =
			pfo_entry_set_create(writer->encoding, pfo_kind_memory(writer->memory));
	splitter->fill += pfo_entry_set_share(splitter->set, entry);
	splitter->ranked += pfo_entry_ranked(entry) && splitter->ranked < PG_UINT32_MAX;
	if (!splitter->overflow)
	{
		pfo_entry_set_add(splitter->set, entry, group);
		return;
	}
	spool_entry(splitter->overflow, entry, group);
	if (pfo_entry_ranked(entry))
	{
		uint32 place = pfo_random_below(&writer->random, splitter->ranked);

		if (place < splitter->set->count)
			pfo_entry_set_replace(splitter->set, place, entry);
	}
}

PfoKmeans *
pfo_fitted_train_split(const PfoEntrySet *set, double fill, PfoRandom *random)
{
	PfoItems items = pfo_entry_set_items(set);
	uint32 *numbers = palloc(set->count * sizeof(uint32));
	size_t each = BLCKSZ + 5 * (size_t) items.codec->padded;
	double most =
		(double) Min(Min(set->count / 16, set->memory / 4 / each), PFO_CELLS_MAX);
	PfoKmeans *kmeans;

	for (uint32 i = 0; i < set->count; i++)
		numbers[i] = i;
	kmeans =
		pfo_kmeans_train(&items, numbers, set->count,
						 (int) Max(2, Min(round(fill / CELL_FILL), most)), random, NULL);
	pfree(numbers);
	return kmeans;
}

static void
take_part(const Splitter *whole, PfoSpool *spool, bool no_progress)
{
	Splitter part = {whole->writer, no_progress ? DEPTH_MAX : whole->depth + 1};
	PfoEntryBuffer buffer;
	uint32 group;

	pfo_spool_seek(spool, 0);
	while (unspool_entry(spool, &buffer, &group))
		pfo_fitted_add(&part, &buffer.entry, group);
	pfo_spool_free(spool);
	pfo_fitted_finish(&part);
}

static void
split(Splitter *splitter)
{
	PfoKmeans *kmeans =
		pfo_fitted_train_split(splitter->set, splitter->fill, &splitter->writer->random);
	int count = kmeans->count;
	uint64 size = splitter->overflow->size;
	PfoSpool *parts[PFO_CELLS_MAX] = {0};
	PfoEntryBuffer buffer;
	const PfoEntry *entry = &buffer.entry;
	uint32 group;

	PFO_ASSERT(count >= 1 && count <= PFO_CELLS_MAX);
	pfo_entry_set_free(splitter->set);
	for (int i = 0; i < count; i++)
		parts[i] = pfo_spool_create(0);
	pfo_spool_seek(splitter->overflow, 0);

	/* An entry with no sketch goes with the one before it, so that they spread alike. */
	for (int cell = 0; unspool_entry(splitter->overflow, &buffer, &group);)
	{
		if (pfo_entry_ranked(entry))
			cell = pfo_kmeans_assign(kmeans, (const PfoSketch *) entry->sketch);
		spool_entry(parts[cell], entry, group);
	}
	pfo_spool_free(splitter->overflow);
	pfo_kmeans_free(kmeans);
	for (int i = 0; i < count; i++)
		take_part(splitter, parts[i], parts[i]->size == size);
}

void
pfo_fitted_finish(void *state)
{
	Splitter *splitter = state;

	if (splitter->overflow)
		split(splitter);
	else
		write_set(splitter);
}
