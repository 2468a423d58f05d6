/*
 * Changing the manifest, under its lock. Changes gather in the metapage. When they are
 * many, the whole manifest is written as a new stream, and one change to the metapage
 * puts that in the old one's place.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "core/assert.h"
#include "pages/locks.h"
#include "pages/manifest_writer.h"
#include "pages/test_points.h"

/* Each insert checks and copies the metapage, so it is kept far from full. */
#define RECENT_USUAL 32

/* A change in the making. */
typedef struct Revision
{
	const PfoIndex *index;
	MemoryContext caller;
	PfoMeta meta;
	const PfoStoredManifest *stored;
	PfoStreamInfo *changes;
	uint32 count;
} Revision;

static void
begin(Revision *revision, const PfoIndex *index, uint32 most_changes)
{
	revision->index = index;
	revision->caller = MemoryContextSwitchTo(
		AllocSetContextCreate(CurrentMemoryContext, "pfo list", ALLOCSET_DEFAULT_SIZES));
	pfo_lock(index, PFO_MANIFEST_LOCK, true);
	pfo_meta_read(index, &revision->meta);
	revision->stored = pfo_manifest_stored(index, &revision->meta);
	if (!revision->stored)
		pfo_corrupt(index, PFO_META_BLOCK, "The list of snapshots moved under its lock.");
	revision->changes =
		palloc((most_changes + revision->meta.recent_count) * sizeof(PfoStreamInfo));
	revision->count = 0;
}

static const PfoStreamInfo *
listed_before(const Revision *revision, uint64 id)
{
	const PfoStreamInfo *listed =
		pfo_stream_infos_find(revision->meta.recent, revision->meta.recent_count, id);

	PFO_ASSERT(pfo_lock_is_mine(revision->index, id));
	if (!listed)
		listed = pfo_manifest_find(&revision->stored->manifest, id);
	if (!listed || listed->entries == 0)
		pfo_corrupt(revision->index, PFO_META_BLOCK,
					"A locked snapshot is no longer listed.");
	return listed;
}

/* Adds the earlier changes that still stand, and drops removals that need no record. */
static void
gather_changes(Revision *revision)
{
	PfoStreamInfo *changes = revision->changes;
	uint32 own = revision->count;
	uint32 kept = 0;

	pfo_stream_infos_sort(changes, own);
	for (uint32 i = 0; i < revision->meta.recent_count; i++)
		if (!pfo_stream_infos_find(changes, own, revision->meta.recent[i].id))
			changes[revision->count++] = revision->meta.recent[i];
	for (uint32 i = 0; i < revision->count; i++)
		if (changes[i].entries > 0 ||
			pfo_manifest_find(&revision->stored->manifest, changes[i].id))
			changes[kept++] = changes[i];
	revision->count = kept;
	pfo_stream_infos_sort(changes, kept);
}

static PfoStreamInfo
write_manifest(const PfoIndex *index, PfoSeries *series, PfoManifest manifest)
{
	PfoStreamInfo written =
		pfo_stream_finish(pfo_stream_begin(index, series), manifest.snapshots,
						  manifest.count * sizeof(PfoStreamInfo));

	written.entries = manifest.count;
	pfo_test_point("list-written");
	return written;
}

static void
finish(Revision *revision, const PfoManifestEdit *rest)
{
	const PfoIndex *index = revision->index;
	PfoStreamInfo stream = revision->meta.manifest;
	PfoSeries series = {0};
	PfoMetaChange change;
	PfoManifest recent;
	ListCell *cell;

	PFO_ASSERT(pfo_lock_is_mine(index, PFO_MANIFEST_LOCK));
	gather_changes(revision);
	recent = (PfoManifest){revision->count, revision->changes};

	/* A manifest that has become short moves back into the metapage. */
	if (recent.count > RECENT_USUAL || stream.id != 0)
	{
		PfoManifest whole = pfo_manifest_apply(revision->stored->manifest, recent);

		if (whole.count <= RECENT_USUAL)
		{
			stream = (PfoStreamInfo){0};
			recent = whole;
		}
		else if (recent.count > RECENT_USUAL || rest->rewrite)
		{
			series = pfo_series_begin(index);
			stream = write_manifest(index, &series, whole);
			recent.count = 0;
		}
	}

	PFO_ASSERT(recent.count <= RECENT_USUAL);
	change = pfo_meta_change(index);
	change.meta->manifest = stream;
	change.meta->recent_count = recent.count;
	memcpy(change.meta->recent, recent.snapshots, recent.count * sizeof(PfoStreamInfo));
	change.meta->edition = change.meta->next_id++;
	pfo_series_note_finished(change.meta, &series);
	if (rest->series)
		pfo_series_note_finished(change.meta, rest->series);
	if (rest->edit)
		rest->edit(change.meta, rest->argument);
	pfo_meta_commit(&change);
	pfo_unlock(index, PFO_MANIFEST_LOCK);
	pfo_series_unlock(index, &series);
	if (rest->series)
		pfo_series_unlock(index, rest->series);

	if (stream.id != revision->meta.manifest.id && revision->stored->blocks != NIL)
	{
		pfo_test_point("list-published");
		foreach (cell, revision->stored->blocks)
			pfo_offer_pages(index, (BlockNumber) lfirst_int(cell), 1);
		pfo_offers_done(index);
	}
	MemoryContextDelete(MemoryContextSwitchTo(revision->caller));
}

void
pfo_manifest_edit(const PfoIndex *index, const PfoManifestEdit *edit)
{
	Revision revision;
	uint64 vacuumed;

	begin(&revision, index, edit->removed_count + edit->added_count);
	vacuumed = revision.meta.vacuums;
	for (uint32 i = 0; i < edit->removed_count; i++)
	{
		const PfoStreamInfo *removed = listed_before(&revision, edit->removed[i].id);

		vacuumed = Min(vacuumed, removed->vacuumed);
		revision.changes[revision.count++] = (PfoStreamInfo){.id = removed->id};
	}
	for (uint32 i = 0; i < edit->added_count; i++)
	{
		if (edit->added[i].entries == 0)
			continue;
		PFO_ASSERT(edit->added[i].id >= PFO_FIRST_STREAM &&
				   edit->added[i].dead <= edit->added[i].entries);
		revision.changes[revision.count] = edit->added[i];
		revision.changes[revision.count++].vacuumed = vacuumed;
	}
	finish(&revision, edit);
}

void
pfo_manifest_update(const PfoIndex *index, const PfoStreamInfo *listed)
{
	Revision revision;

	PFO_ASSERT(listed->entries > 0);
	begin(&revision, index, 1);
	listed_before(&revision, listed->id);
	revision.changes[revision.count++] = *listed;
	finish(&revision, &(PfoManifestEdit){0});
}
