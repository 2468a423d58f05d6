/*
 * Reading, checking and changing the metapage.
 */
#include "postgres.h"

#include "access/xloginsert.h"
#include "miscadmin.h"
#include "storage/lmgr.h"

#include "pages/meta.h"
#include "types/compat.h"

static size_t
stored_size(const PfoMeta *meta)
{
	return offsetof(PfoMeta, snapshots) + (size_t) meta->count * sizeof(PfoListed);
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

void
pfo_meta_create(const PfoIndex *index, ForkNumber fork, const PfoMeta *shape)
{
	PGAlignedBlock image;
	PfoMeta *meta = (PfoMeta *) PageGetContents(image.data);

	pfo_page_init(image.data, PFO_META_OWNER, 0, 0);
	memcpy(meta, shape, offsetof(PfoMeta, snapshots));
	meta->magic = PFO_MAGIC;
	meta->version = PFO_FORMAT_VERSION;
	if (!pg_strong_random(&meta->nonce, sizeof(meta->nonce)))
		elog(ERROR, "could not generate a random number");
	meta->next_id = PFO_FIRST_STREAM;
	meta->head = meta->tail = (PfoMark){.page = 1, .block = PFO_META_BLOCK + 1};
	pfo_page_seal(image.data, stored_size(meta));
	write_first_page(index, fork, image.data);

	pfo_page_init(image.data, PFO_JOURNAL_OWNER, 1, 0);
	write_first_page(index, fork, image.data);
}

static bool
shape_sound(const PfoShape *shape)
{
	return shape->tables >= 1 && shape->tables <= PFO_MAX_TABLES &&
		   shape->partition_bits <= PFO_MAX_PARTITION_BITS &&
		   shape->tree_bits <= PFO_MAX_TREE_BITS && shape->key_bits > shape->tree_bits &&
		   shape->key_bits <= PFO_MAX_KEY_BITS && shape->bucket_size >= 1 &&
		   shape->fanout_bits >= 1 && shape->fanout_bits <= 10;
}

static bool
contents_sound(const PfoMeta *meta)
{
	bool sized = meta->dims == 0 || meta->sparse ||
				 ((meta->sketch_bits == 4 || meta->sketch_bits == 8) &&
				  meta->dims <= PFO_MAX_DIMS);

	return meta->dims >= 0 && meta->columns < INDEX_MAX_KEYS && sized &&
		   shape_sound(&meta->shape) && meta->metric >= PFO_COSINE &&
		   meta->metric <= PFO_IP && meta->head.page <= meta->tail.page &&
		   meta->head.position <= meta->tail.position;
}

static PfoMeta *
checked_meta(const PfoIndex *index, Page page)
{
	PfoMeta *meta = (PfoMeta *) PageGetContents(page);

	if (meta->magic != PFO_MAGIC)
		pfo_corrupt(index, PFO_META_BLOCK, "The block is not a pfo metapage.");
	if (meta->version != PFO_FORMAT_VERSION)
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("index \"%s\" has unknown format version %u at block %u",
					   RelationGetRelationName(index->rel), meta->version,
					   PFO_META_BLOCK),
				errdetail("This release of pfo reads version %d.", PFO_FORMAT_VERSION),
				errhint("Install a newer release of pfo, or REINDEX the index."));
	if (!pfo_stamp_is(page, PFO_META_OWNER, 0) || !pfo_page_intact(page) ||
		meta->count > PFO_MAX_SNAPSHOTS ||
		(size_t) pfo_payload_size(page) != stored_size(meta) || !contents_sound(meta))
		pfo_corrupt(index, PFO_META_BLOCK, "The metapage fails its checks.");
	return meta;
}

void
pfo_meta_read(const PfoIndex *index, PfoMeta *meta)
{
	Buffer buffer = pfo_read_block(index, PFO_META_BLOCK, BUFFER_LOCK_SHARE);
	const PfoMeta *stored = checked_meta(index, BufferGetPage(buffer));

	memcpy(meta, stored, stored_size(stored));
	UnlockReleaseBuffer(buffer);
}

PfoMetaChange
pfo_meta_change(const PfoIndex *index)
{
	PfoMetaChange change;

	change.record = GenericXLogStart(index->rel);
	change.buffer = pfo_read_block(index, PFO_META_BLOCK, BUFFER_LOCK_EXCLUSIVE);
	change.page = GenericXLogRegisterBuffer(change.record, change.buffer, 0);
	change.meta = checked_meta(index, change.page);
	return change;
}

void
pfo_meta_commit(PfoMetaChange *change)
{
	pfo_page_seal(change->page, stored_size(change->meta));
	GenericXLogFinish(change->record);
	UnlockReleaseBuffer(change->buffer);
}

PfoListed *
pfo_meta_snapshot(PfoMeta *meta, uint64 id)
{
	for (uint32 i = 0; i < meta->count; i++)
		if (meta->snapshots[i].id == id)
			return &meta->snapshots[i];
	return NULL;
}

bool
pfo_meta_lists(PfoMeta *meta, uint64 owner, uint64 place)
{
	if (owner == PFO_JOURNAL_OWNER)
		return place >= meta->head.page;
	return owner == PFO_META_OWNER || owner == meta->centre.id ||
		   pfo_meta_snapshot(meta, owner);
}

void
pfo_meta_expect_freed(const PfoIndex *index, BlockNumber block, uint64 owner,
					  uint64 place)
{
	PfoMeta meta;

	pfo_meta_read(index, &meta);
	if (pfo_meta_lists(&meta, owner, place))
		pfo_corrupt(index, block,
					"The page is in use, and its stamp names another owner.");
}
