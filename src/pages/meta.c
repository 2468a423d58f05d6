/*
 * Reading, checking and changing the metapage.
 */
#include "postgres.h"

#include "access/xloginsert.h"
#include "miscadmin.h"
#include "storage/lmgr.h"

#include "core/assert.h"
#include "pages/meta.h"
#include "types/compat.h"

static size_t
stored_size(const PfoMeta *meta)
{
	return offsetof(PfoMeta, recent) +
		   (size_t) meta->recent_count * sizeof(PfoStreamInfo);
}

static void
write_first_page(const PfoIndex *index, ForkNumber fork, Page image)
{
	Buffer buffer = pfo_extend_locked(index->rel, fork, NULL);

	START_CRIT_SECTION();
	memcpy(BufferGetPage(buffer), image, BLCKSZ);
	MarkBufferDirty(buffer);
	if (fork == INIT_FORKNUM || RelationNeedsWAL(index->rel))
		log_newpage_buffer(buffer, true);
	END_CRIT_SECTION();
	UnlockReleaseBuffer(buffer);
}

uint64
pfo_new_nonce(void)
{
	uint64 nonce;

	if (!pg_strong_random(&nonce, sizeof(nonce)))
		elog(ERROR, "could not generate a random number");
	return nonce;
}

void
pfo_meta_create(const PfoIndex *index, ForkNumber fork, const PfoMeta *shape)
{
	PGAlignedBlock image;
	PfoMeta *meta = (PfoMeta *) PageGetContents(image.data);

	pfo_page_init(image.data, PFO_META_OWNER, 0, 0);
	memcpy(meta, shape, offsetof(PfoMeta, recent));
	meta->magic = PFO_MAGIC;
	meta->version = PFO_FORMAT_VERSION;
	meta->nonce = pfo_new_nonce();
	meta->next_id = PFO_FIRST_STREAM;
	meta->head = meta->tail = (PfoJournalMark){.page = 1, .block = PFO_META_BLOCK + 1};
	pfo_page_seal(image.data, stored_size(meta));
	write_first_page(index, fork, image.data);

	pfo_page_init(image.data, PFO_JOURNAL_OWNER, 1, 0);
	write_first_page(index, fork, image.data);
}

static bool
shape_sound(const PfoLshShape *shape)
{
	return shape->tables >= 1 && shape->tables <= PFO_MAX_TABLES &&
		   shape->partition_bits <= PFO_MAX_PARTITION_BITS &&
		   shape->tree_bits <= PFO_MAX_TREE_BITS && shape->key_bits > shape->tree_bits &&
		   shape->key_bits <= PFO_MAX_KEY_BITS && shape->bucket_size >= 1 &&
		   shape->fanout_bits >= 1 && shape->fanout_bits <= 10;
}

static bool
size_sound(const PfoMeta *meta)
{
	if (meta->dims == 0 || meta->sparse)
		return meta->dims >= 0;
	if (pfo_metric_is_of_bits(meta->metric))
		return meta->sketch_bits == 1 && meta->dims > 0 && meta->dims <= PFO_MAX_BITS;
	return (meta->sketch_bits == 4 || meta->sketch_bits == 8) && meta->dims > 0 &&
		   meta->dims <= PFO_MAX_DIMS;
}

static bool
metric_sound(const PfoMeta *meta)
{
	if (pfo_metric_is_of_bits(meta->metric))
		return !meta->sparse && meta->kind == PFO_FITTED && meta->centre.id == 0;
	if (meta->metric == PFO_L1)
		return meta->sparse || meta->kind == PFO_FITTED;
	return meta->metric >= PFO_COSINE && meta->metric <= PFO_LAST_METRIC;
}

static bool
contents_sound(const PfoMeta *meta)
{
	return meta->columns < INDEX_MAX_KEYS && size_sound(meta) && metric_sound(meta) &&
		   shape_sound(&meta->shape) && meta->head.page <= meta->tail.page &&
		   meta->head.position <= meta->tail.position;
}

static void
convert_listed(const PfoStreamInfoV1 *old, PfoStreamInfo *listed)
{
	memset(listed, 0, sizeof(PfoStreamInfo));
	memcpy(listed, old, sizeof(PfoStreamInfoV1));
	listed->vacuumed = 0;
}

static void
convert_meta(const PfoMetaV1 *old, PfoMeta *meta)
{
	memset(meta, 0, offsetof(PfoMeta, recent));
	memcpy(meta, old->same, sizeof(old->same));
	meta->version = PFO_FORMAT_VERSION;
	convert_listed(&old->centre, &meta->centre);
	memcpy(meta->unfinished, old->unfinished, sizeof(old->unfinished));
	for (uint32 i = 0; i < meta->recent_count; i++)
		convert_listed(&old->snapshots[i], &meta->recent[i]);
	pfo_stream_infos_sort(meta->recent, meta->recent_count);
}

static void
copy_checked(const PfoIndex *index, Page page, PfoMeta *meta)
{
	const PfoMeta *stored = (const PfoMeta *) PageGetContents(page);
	bool old = stored->version == 1;
	size_t size = old ? offsetof(PfoMetaV1, snapshots) +
							(size_t) stored->recent_count * sizeof(PfoStreamInfoV1)
					  : stored_size(stored);

	if (stored->magic != PFO_MAGIC)
		pfo_corrupt(index, PFO_META_BLOCK, "The block is not a pfo metapage.");
	if (!old && stored->version != PFO_FORMAT_VERSION)
		ereport(
			ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("index \"%s\" has unknown format version %u at block %u",
				   RelationGetRelationName(index->rel), stored->version, PFO_META_BLOCK),
			errdetail("This release of pfo reads versions 1 to %d.", PFO_FORMAT_VERSION),
			errhint("Install a newer release of pfo, or REINDEX the index."));
	if (!pfo_stamp_is(page, PFO_META_OWNER, 0) || !pfo_page_intact(page) ||
		stored->recent_count > PFO_MAX_RECENT || (size_t) pfo_payload_size(page) != size)
		pfo_corrupt(index, PFO_META_BLOCK, "The metapage fails its checks.");
	if (old)
		convert_meta((const PfoMetaV1 *) stored, meta);
	else
		memcpy(meta, stored, size);
	if (!contents_sound(meta) ||
		!pfo_stream_infos_sound(meta->recent, meta->recent_count, meta->manifest.id != 0))
		pfo_corrupt(index, PFO_META_BLOCK, "The metapage fails its checks.");
}

void
pfo_meta_read(const PfoIndex *index, PfoMeta *meta)
{
	Buffer buffer = pfo_read_block(index, PFO_META_BLOCK, BUFFER_LOCK_SHARE);

	copy_checked(index, BufferGetPage(buffer), meta);
	UnlockReleaseBuffer(buffer);
}

PfoMetaChange
pfo_meta_change(const PfoIndex *index)
{
	PfoMetaChange change;

	change.record = GenericXLogStart(index->rel);
	change.buffer = pfo_read_block(index, PFO_META_BLOCK, BUFFER_LOCK_EXCLUSIVE);
	change.page = GenericXLogRegisterBuffer(change.record, change.buffer, 0);
	change.meta = (PfoMeta *) PageGetContents(change.page);
	copy_checked(index, BufferGetPage(change.buffer), change.meta);
	return change;
}

void
pfo_meta_commit(PfoMetaChange *change)
{
	PFO_ASSERT(change->meta->recent_count <= PFO_MAX_RECENT);
	pfo_page_seal(change->page, stored_size(change->meta));
	GenericXLogFinish(change->record);
	UnlockReleaseBuffer(change->buffer);
}

bool
pfo_meta_may_list(const PfoMeta *meta, uint64 id)
{
	const PfoStreamInfo *recent =
		pfo_stream_infos_find(meta->recent, meta->recent_count, id);

	if (recent)
		return recent->entries > 0;

	/* Ids only grow, so whatever came after the manifest's stream is not in it. */
	return id == meta->centre.id || id == meta->edition ||
		   (meta->manifest.id != 0 && id <= meta->manifest.id);
}

static int
compare_ids(const void *a, const void *b)
{
	uint64 first = ((const PfoStreamInfo *) a)->id;
	uint64 second = ((const PfoStreamInfo *) b)->id;

	return (first > second) - (first < second);
}

void
pfo_stream_infos_sort(PfoStreamInfo *array, uint32 count)
{
	qsort(array, count, sizeof(PfoStreamInfo), compare_ids);
}

bool
pfo_stream_infos_sound(const PfoStreamInfo *array, uint32 count, bool removals)
{
	uint64 last = PFO_FIRST_STREAM - 1;

	for (uint32 i = 0; i < count; last = array[i++].id)
		if (array[i].id <= last || array[i].dead > array[i].entries ||
			(array[i].entries == 0 && !removals))
			return false;
	return true;
}

const PfoStreamInfo *
pfo_stream_infos_find(const PfoStreamInfo *array, uint32 count, uint64 id)
{
	if (count == 0)
		return NULL;
	for (; count > 1; count -= count / 2)
		array += array[count / 2].id <= id ? count / 2 : 0;
	return array->id == id ? array : NULL;
}
