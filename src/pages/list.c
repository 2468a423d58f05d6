/*
 * Reading the manifest.
 *
 * A process that allocates a page comes here with the journal's tail locked, and with no
 * other. The manifest's pages are then locked one at a time, and nothing calls
 * pfo_poll().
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

PfoStoredManifest *
pfo_manifest_open(const PfoIndex *index, const PfoMeta *meta)
{
	PfoStoredManifest *stored = palloc0(sizeof(PfoStoredManifest));
	StringInfoData text;
	BlockNumber lost = pfo_read_block_map(index, &meta->manifest, &text, &stored->blocks);

	if (lost != InvalidBlockNumber)
	{
		PfoMeta now;

		pfo_meta_read(index, &now);
		if (now.manifest.id == meta->manifest.id)
			pfo_corrupt(index, lost, WRONG_OWNER);
		return NULL;
	}
	stored->manifest = (PfoList){meta->manifest.entries,
								 (const PfoListed *) (text.data + sizeof(PfoBlockMap))};
	if ((size_t) text.len !=
			sizeof(PfoBlockMap) + stored->manifest.count * sizeof(PfoListed) ||
		!pfo_listed_sound(stored->manifest.snapshots, stored->manifest.count, false))
		pfo_corrupt(index, meta->manifest.block_map,
					"The list of snapshots fails its checks.");
	return stored;
}

static void *
load_stored(const PfoIndex *index, const PfoMeta *meta, const PfoListed *listed)
{
	return pfo_manifest_open(index, meta);
}

const PfoStoredManifest *
pfo_manifest_stored(const PfoIndex *index, const PfoMeta *meta)
{
	static const PfoStoredManifest none;

	return meta->manifest.id == 0
			   ? &none
			   : pfo_cache_get(index, meta, &meta->manifest, load_stored);
}

PfoList
pfo_manifest_apply(PfoList manifest, PfoList changes)
{
	PfoListed *result =
		palloc(((size_t) manifest.count + changes.count) * sizeof(PfoListed));
	uint32 count = 0;
	uint32 next = 0;

	for (uint32 i = 0; i < changes.count; i++)
	{
		const PfoListed *change = &changes.snapshots[i];

		for (; next < manifest.count && manifest.snapshots[next].id <= change->id; next++)
			if (manifest.snapshots[next].id < change->id)
				result[count++] = manifest.snapshots[next];
		if (change->entries > 0)
			result[count++] = *change;
	}
	while (next < manifest.count)
		result[count++] = manifest.snapshots[next++];
	return (PfoList){count, result};
}

static void *
load_edition(const PfoIndex *index, const PfoMeta *meta, const PfoListed *listed)
{
	const PfoStoredManifest *stored = pfo_manifest_stored(index, meta);
	PfoList *manifest;

	if (!stored)
		return NULL;
	manifest = palloc(sizeof(PfoList));
	*manifest = pfo_manifest_apply(stored->manifest, recent_of(meta));
	return manifest;
}

PfoList
pfo_list_read(const PfoIndex *index, PfoMeta *meta)
{
	for (;;)
	{
		const PfoList *manifest;

		pfo_meta_read(index, meta);
		if (meta->manifest.id == 0)
			return recent_of(meta);
		manifest =
			pfo_cache_get(index, meta, &(PfoListed){.id = meta->edition}, load_edition);
		if (manifest)
			return *manifest;
		CHECK_FOR_INTERRUPTS();
	}
}

uint64
pfo_list_pages(const PfoList *manifest)
{
	uint64 pages = 0;

	for (uint32 i = 0; i < manifest->count; i++)
		pages += manifest->snapshots[i].pages;
	return pages;
}

uint64
pfo_pages_in_use(const PfoMeta *meta, const PfoList *manifest)
{
	return 1 + (meta->tail.page - meta->head.page + 1) + meta->centre.pages +
		   meta->manifest.pages + pfo_list_pages(manifest);
}

uint64
pfo_list_entries(const PfoList *manifest)
{
	uint64 entries = 0;

	for (uint32 i = 0; i < manifest->count; i++)
		entries += manifest->snapshots[i].entries - manifest->snapshots[i].dead;
	return entries;
}

/* Zeroes "listed" if there is no such snapshot. False if the cut is stale. */
static bool
look_up_in_cut(const PfoIndex *index, const PfoMeta *meta, uint64 id, PfoListed *listed)
{
	const PfoListed *found = pfo_listed_find(meta->recent, meta->recent_count, id);
	const PfoStoredManifest *stored;
	MemoryContext pins;
	MemoryContext caller;

	*listed = found ? *found : (PfoListed){0};
	if (found || meta->manifest.id == 0)
		return true;
	pins = AllocSetContextCreate(CurrentMemoryContext, "pfo list", ALLOCSET_SMALL_SIZES);
	caller = MemoryContextSwitchTo(pins);
	stored = pfo_manifest_stored(index, meta);
	found = stored ? pfo_list_find(&stored->manifest, id) : NULL;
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
		if (owner == PFO_META_OWNER || owner == meta.centre.id ||
			owner == meta.manifest.id)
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
