/*
 * Reading the list of snapshots.
 *
 * A process that claims a page comes here with the journal's tail locked, and with no
 * other. The list's pages are then locked one at a time, and nothing calls pfo_poll().
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "pages/cache.h"
#include "pages/list.h"

#define WRONG_OWNER "The page is in use, and its stamp names another owner."

static PfoList
recent_of(const PfoMeta *meta)
{
	return (PfoList){meta->recent_count, meta->recent};
}

PfoStoredList *
pfo_list_open(const PfoIndex *index, const PfoMeta *meta)
{
	PfoStoredList *stored = palloc0(sizeof(PfoStoredList));
	StringInfoData text;
	BlockNumber lost = pfo_read_manifest(index, &meta->list, &text, &stored->blocks);

	if (lost != InvalidBlockNumber)
	{
		PfoMeta now;

		pfo_meta_read(index, &now);
		if (now.list.id == meta->list.id)
			pfo_corrupt(index, lost, WRONG_OWNER);
		return NULL;
	}
	stored->list = (PfoList){meta->list.entries,
							 (const PfoListed *) (text.data + sizeof(PfoManifest))};
	if ((size_t) text.len !=
			sizeof(PfoManifest) + stored->list.count * sizeof(PfoListed) ||
		!pfo_listed_sound(stored->list.snapshots, stored->list.count, false))
		pfo_corrupt(index, meta->list.manifest,
					"The list of snapshots fails its checks.");
	return stored;
}

static void *
load_stored(const PfoIndex *index, const PfoMeta *meta, const PfoListed *listed)
{
	return pfo_list_open(index, meta);
}

const PfoStoredList *
pfo_list_stored(const PfoIndex *index, const PfoMeta *meta)
{
	static const PfoStoredList none;

	return meta->list.id == 0 ? &none
							  : pfo_cache_get(index, meta, &meta->list, load_stored);
}

PfoList
pfo_list_apply(PfoList list, PfoList changes)
{
	PfoListed *result = palloc(((size_t) list.count + changes.count) * sizeof(PfoListed));
	uint32 count = 0;
	uint32 next = 0;

	for (uint32 i = 0; i < changes.count; i++)
	{
		const PfoListed *change = &changes.snapshots[i];

		for (; next < list.count && list.snapshots[next].id <= change->id; next++)
			if (list.snapshots[next].id < change->id)
				result[count++] = list.snapshots[next];
		if (change->entries > 0)
			result[count++] = *change;
	}
	while (next < list.count)
		result[count++] = list.snapshots[next++];
	return (PfoList){count, result};
}

static void *
load_edition(const PfoIndex *index, const PfoMeta *meta, const PfoListed *listed)
{
	const PfoStoredList *stored = pfo_list_stored(index, meta);
	PfoList *list;

	if (!stored)
		return NULL;
	list = palloc(sizeof(PfoList));
	*list = pfo_list_apply(stored->list, recent_of(meta));
	return list;
}

PfoList
pfo_list_read(const PfoIndex *index, PfoMeta *meta)
{
	for (;;)
	{
		const PfoList *list;

		pfo_meta_read(index, meta);
		if (meta->list.id == 0)
			return recent_of(meta);
		list =
			pfo_cache_get(index, meta, &(PfoListed){.id = meta->edition}, load_edition);
		if (list)
			return *list;
		CHECK_FOR_INTERRUPTS();
	}
}

uint64
pfo_list_pages(const PfoList *list)
{
	uint64 pages = 0;

	for (uint32 i = 0; i < list->count; i++)
		pages += list->snapshots[i].pages;
	return pages;
}

uint64
pfo_pages_in_use(const PfoMeta *meta, const PfoList *list)
{
	return 1 + (meta->tail.page - meta->head.page + 1) + meta->centre.pages +
		   meta->list.pages + pfo_list_pages(list);
}

uint64
pfo_list_entries(const PfoList *list)
{
	uint64 entries = 0;

	for (uint32 i = 0; i < list->count; i++)
		entries += list->snapshots[i].entries - list->snapshots[i].dead;
	return entries;
}

/* Leaves no entries in "listed" if there is no such snapshot. False if the cut is stale.
 */
static bool
look_up_in_cut(const PfoIndex *index, const PfoMeta *meta, uint64 id, PfoListed *listed)
{
	const PfoListed *found = pfo_listed_find(meta->recent, meta->recent_count, id);
	const PfoStoredList *stored;
	MemoryContext pins;
	MemoryContext caller;

	*listed = found ? *found : (PfoListed){0};
	if (found || meta->list.id == 0)
		return true;
	pins = AllocSetContextCreate(CurrentMemoryContext, "pfo list", ALLOCSET_SMALL_SIZES);
	caller = MemoryContextSwitchTo(pins);
	stored = pfo_list_stored(index, meta);
	found = stored ? pfo_list_find(&stored->list, id) : NULL;
	if (found)
		*listed = *found;
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(pins);
	return stored != NULL;
}

bool
pfo_list_look_up(const PfoIndex *index, uint64 id, PfoListed *listed)
{
	PfoMeta meta;

	do
		pfo_meta_read(index, &meta);
	while (!look_up_in_cut(index, &meta, id, listed));
	return listed->entries > 0;
}

bool
pfo_page_is_listed(const PfoIndex *index, uint64 owner, uint64 place)
{
	PfoListed listed;
	PfoMeta meta;

	do
	{
		pfo_meta_read(index, &meta);
		if (owner == PFO_JOURNAL_OWNER)
			return place >= meta.head.page;
		if (owner == PFO_META_OWNER || owner == meta.centre.id || owner == meta.list.id)
			return true;
	} while (!look_up_in_cut(index, &meta, owner, &listed));
	return listed.entries > 0;
}

void
pfo_expect_freed(const PfoIndex *index, BlockNumber block, uint64 owner, uint64 place)
{
	if (pfo_page_is_listed(index, owner, place))
		pfo_corrupt(index, block, WRONG_OWNER);
}
