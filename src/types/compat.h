/*
 * The differences between PostgreSQL 15, 16, 17 and 18. No other file tests
 * the server's version. Include this after postgres.h.
 */
#ifndef PFO_TYPES_COMPAT_H
#define PFO_TYPES_COMPAT_H

#if PG_VERSION_NUM < 150000
#error "pfo needs PostgreSQL 15 or later"
#endif

/*
 * A later server can change a hook or a structure so that this code still compiles, and a
 * guard such as that for row security no longer runs. Raise the limit only after a
 * review.
 */
#if PG_VERSION_NUM >= 190000
#error                                                                                   \
	"this release of pfo supports PostgreSQL 15 to 18, and would be unsafe on a newer server"
#endif

#if PG_VERSION_NUM >= 160000
#include "varatt.h"
#else
/* Before 16, an input function cannot hand its error back to the caller. */
#define errsave(context, ...)                                                            \
	do                                                                                   \
	{                                                                                    \
		(void) (context);                                                                \
		ereport(ERROR, __VA_ARGS__);                                                     \
	} while (0)
#endif

/* These are macros, so that only the files that use one need its headers. */
#if PG_VERSION_NUM >= 160000
#define PFO_LOCATOR_OF(rel) ((rel)->rd_locator)
#define pfo_buffer_tag(tag, rel, block)                                                  \
	InitBufferTag(&(tag), &(rel)->rd_locator, MAIN_FORKNUM, block)
#define PFO_TABLESPACE_OF(rel) ((rel)->rd_locator.spcOid)
#define PFO_FILE_OF(rel) ((rel)->rd_locator.relNumber)
#define PFO_FILE_IS_NEW(rel)                                                             \
	((rel)->rd_firstRelfilelocatorSubid != InvalidSubTransactionId)
#define PFO_PLANNER_KNOWS_ANY_BOOLEAN_FAMILY true
#define pfo_may_become(role) member_can_set_role(GetUserId(), role)
#define pfo_owns(relid) object_ownercheck(RelationRelationId, relid, GetUserId())
#define pfo_extend_locked(rel, fork, strategy)                                           \
	ExtendBufferedRel(BMR_REL(rel), fork, strategy, EB_LOCK_FIRST)
#define pfo_tuplesort_getdatum(state, value, null)                                       \
	tuplesort_getdatum(state, true, false, value, null, NULL)
#else
#define PFO_LOCATOR_OF(rel) ((rel)->rd_node)
#define pfo_buffer_tag(tag, rel, block)                                                  \
	INIT_BUFFERTAG(tag, (rel)->rd_node, MAIN_FORKNUM, block)
#define PFO_TABLESPACE_OF(rel) ((rel)->rd_node.spcNode)
#define PFO_FILE_OF(rel) ((rel)->rd_node.relNode)
#define PFO_FILE_IS_NEW(rel) ((rel)->rd_firstRelfilenodeSubid != InvalidSubTransactionId)
#define PFO_PLANNER_KNOWS_ANY_BOOLEAN_FAMILY false
#define pfo_may_become(role) is_member_of_role(GetUserId(), role)
#define pfo_owns(relid) pg_class_ownercheck(relid, GetUserId())
#define pfo_tuplesort_getdatum(state, value, null)                                       \
	tuplesort_getdatum(state, true, value, null, NULL)
#define pfo_extend_locked(rel, fork, strategy)                                           \
	({                                                                                   \
		Buffer extended;                                                                 \
		LockRelationForExtension(rel, ExclusiveLock);                                    \
		extended = ReadBufferExtended(rel, fork, P_NEW, RBM_ZERO_AND_LOCK, strategy);    \
		UnlockRelationForExtension(rel, ExclusiveLock);                                  \
		extended;                                                                        \
	})
#endif

#if PG_VERSION_NUM >= 170000
#define pfo_restrict_search_path() RestrictSearchPath()
#define pfo_holds_lock(tag, mode) LockHeldByMe(tag, mode, false)
#define pfo_estimate_array_length(array) estimate_array_length(NULL, array)
#else
/* Before 17 an index expression may rely on the search path. */
#define pfo_restrict_search_path() ((void) 0)
#define pfo_holds_lock(tag, mode) LockHeldByMe(tag, mode)
#define pfo_estimate_array_length(array) estimate_array_length(array)
#endif

/* Before 17, old_snapshot_threshold lets rows be removed that an old snapshot sees. */
#if PG_VERSION_NUM >= 170000
#define pfo_mvcc_is_old(mvcc) false
#define pfo_test_for_old_mvcc(mvcc, rel, buffer) ((void) 0)
#else
#define pfo_mvcc_is_old(mvcc)                                                            \
	(old_snapshot_threshold >= 0 &&                                                      \
	 (mvcc)->whenTaken < GetOldSnapshotThresholdTimestamp())
#define pfo_test_for_old_mvcc(mvcc, rel, buffer)                                         \
	TestForOldSnapshot(mvcc, rel, BufferGetPage(buffer))
#endif

/* After an error, ends what I/O its resource owner does not know of. */
#if PG_VERSION_NUM >= 180000
#include "storage/aio_subsys.h"
#define pfo_abort_io() pgaio_error_cleanup()
#elif PG_VERSION_NUM >= 160000
#define pfo_abort_io() ((void) 0)
#else
#define pfo_abort_io() AbortBufferIO()
#endif

#if PG_VERSION_NUM >= 180000
#define pfo_vacuum_delay() vacuum_delay_point(false)
#define pfo_expand_generated(node, rel) expand_generated_columns_in_expr(node, rel, 1)
#define pfo_init_toast_snapshot(snapshot) (*(snapshot) = *get_toast_snapshot())
#define pfo_index_beginscan(heap, index, snapshot, keys, orderbys)                       \
	index_beginscan(heap, index, snapshot, NULL, keys, orderbys)
#define pfo_disable_path(path) ((path)->disabled_nodes = 1000)
#define pfo_enable_path_like(path, other)                                                \
	((path)->disabled_nodes = (other)->disabled_nodes)
#define pfo_count_search(scan)                                                           \
	((scan)->instrument ? (void) (scan)->instrument->nsearches++ : (void) 0)
#else
#define pfo_vacuum_delay() vacuum_delay_point()
#define pfo_expand_generated(node, rel) (node)
#define pfo_init_toast_snapshot(snapshot) init_toast_snapshot(snapshot)
#define pfo_index_beginscan(heap, index, snapshot, keys, orderbys)                       \
	index_beginscan(heap, index, snapshot, keys, orderbys)
#define pfo_disable_path(path) ((void) 0)
#define pfo_enable_path_like(path, other) ((void) 0)
#define pfo_count_search(scan) ((void) 0)
#endif

/* Before 17 there are no read streams. */
#define PFO_HAS_READ_STREAMS (PG_VERSION_NUM >= 170000)

/* pfo_bitmap_next() sets its last three arguments. A lossy page has a count below 0. */
#if PG_VERSION_NUM >= 180000
#include "commands/explain_format.h"
#include "commands/explain_state.h"
#define PFO_PATHKEY_STRATEGY(key) ((int16) (key)->pk_cmptype)
#define PfoBitmapIterator TBMPrivateIterator
#define pfo_bitmap_begin(bitmap) tbm_begin_private_iterate(bitmap)
#define pfo_bitmap_end(iterator) tbm_end_private_iterate(iterator)
#define pfo_bitmap_next(iterator, block, offsets, count)                                 \
	({                                                                                   \
		TBMIterateResult page;                                                           \
		bool more = tbm_private_iterate(iterator, &page);                                \
		(block) = page.blockno;                                                          \
		(count) = !more || page.lossy                                                    \
					  ? -1                                                               \
					  : tbm_extract_page_tuple(&page, offsets, lengthof(offsets));       \
		more;                                                                            \
	})
#else
#define PFO_PATHKEY_STRATEGY(key) ((int16) (key)->pk_strategy)
#define PfoBitmapIterator TBMIterator
#define pfo_bitmap_begin(bitmap) tbm_begin_iterate(bitmap)
#define pfo_bitmap_end(iterator) tbm_end_iterate(iterator)
#define pfo_bitmap_next(iterator, block, list, count)                                    \
	({                                                                                   \
		const TBMIterateResult *page = tbm_iterate(iterator);                            \
		(block) = page ? page->blockno : InvalidBlockNumber;                             \
		(count) = page ? page->ntuples : 0;                                              \
		if ((count) > 0)                                                                 \
			memcpy(list, page->offsets, (count) * sizeof(OffsetNumber));                 \
		page != NULL;                                                                    \
	})
#endif

#endif
