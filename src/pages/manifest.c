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
#include "pages/manifest.h"

#define WRONG_OWNER "The page is in use, and its stamp names another owner."

static PfoManifest
recent_of(const PfoMeta *meta)
{
	return (PfoManifest){meta->recent_count, meta->recent};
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
	stored->manifest =
		(PfoManifest){meta->manifest.entries,
					  (const PfoStreamInfo *) (text.data + sizeof(PfoBlockMap))};
	if ((size_t) text.len !=
			sizeof(PfoBlockMap) + stored->manifest.count * sizeof(PfoStreamInfo) ||
		!pfo_stream_infos_sound(stored->manifest.snapshots, stored->manifest.count,
								false))
		pfo_corrupt(index, meta->manifest.block_map,
					"The list of snapshots fails its checks.");
	return stored;
}

static void *
load_stored(const PfoIndex *index, const PfoMeta *meta, const PfoStreamInfo *listed)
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

PfoManifest
pfo_manifest_apply(PfoManifest manifest, PfoManifest changes)
{
	PfoStreamInfo *result =
		palloc(((size_t) manifest.count + changes.count) * sizeof(PfoStreamInfo));
	uint32 count = 0;
	uint32 next = 0;

	for (uint32 i = 0; i < changes.count; i++)
	{
		const PfoStreamInfo *change = &changes.snapshots[i];

		for (; next < manifest.count && manifest.snapshots[next].id <= change->id; next++)
			if (manifest.snapshots[next].id < change->id)
				result[count++] = manifest.snapshots[next];
		if (change->entries > 0)
			result[count++] = *change;
	}
	while (next < manifest.count)
		result[count++] = manifest.snapshots[next++];
	return (PfoManifest){count, result};
}

static void *
load_edition(const PfoIndex *index, const PfoMeta *meta, const PfoStreamInfo *listed)
{
	const PfoStoredManifest *stored = pfo_manifest_stored(index, meta);
	PfoManifest *manifest;

	if (!stored)
		return NULL;
	manifest = palloc(sizeof(PfoManifest));
	*manifest = pfo_manifest_apply(stored->manifest, recent_of(meta));
	return manifest;
}

PfoManifest
pfo_manifest_read(const PfoIndex *index, PfoMeta *meta)
{
	for (;;)
	{
		const PfoManifest *manifest;

		pfo_meta_read(index, meta);
		if (meta->manifest.id == 0)
			return recent_of(meta);
		manifest = pfo_cache_get(index, meta, &(PfoStreamInfo){.id = meta->edition},
								 load_edition);
		if (manifest)
			return *manifest;
		CHECK_FOR_INTERRUPTS();
	}
}

uint64
pfo_manifest_pages(const PfoManifest *manifest)
{
	uint64 pages = 0;

	for (uint32 i = 0; i < manifest->count; i++)
		pages += manifest->snapshots[i].pages;
	return pages;
}

uint64
pfo_pages_in_use(const PfoMeta *meta, const PfoManifest *manifest)
{
	return 1 + (meta->tail.page - meta->head.page + 1) + meta->centre.pages +
		   meta->manifest.pages + pfo_manifest_pages(manifest);
}

uint64
pfo_manifest_entries(const PfoManifest *manifest)
{
	uint64 entries = 0;

	for (uint32 i = 0; i < manifest->count; i++)
		entries += manifest->snapshots[i].entries - manifest->snapshots[i].dead;
	return entries;
}

/* Zeroes "listed" if there is no such snapshot. False if the cut is stale. */
static bool
look_up_in_cut(const PfoIndex *index, const PfoMeta *meta, uint64 id,
			   PfoStreamInfo *listed)
{
	const PfoStreamInfo *found =
		pfo_stream_infos_find(meta->recent, meta->recent_count, id);
	const PfoStoredManifest *stored;
	MemoryContext pins;
	MemoryContext caller;

	*listed = found ? *found : (PfoStreamInfo){0};
	if (found || meta->manifest.id == 0)
		return true;
	pins = AllocSetContextCreate(CurrentMemoryContext, "pfo list", ALLOCSET_SMALL_SIZES);
	caller = MemoryContextSwitchTo(pins);
	stored = pfo_manifest_stored(index, meta);
	found = stored ? pfo_manifest_find(&stored->manifest, id) : NULL;
	if (found)
		*listed = *found;
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(pins);
	return stored != NULL;
}

bool
pfo_manifest_look_up(const PfoIndex *index, uint64 id, PfoStreamInfo *listed)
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
	PfoStreamInfo listed;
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
