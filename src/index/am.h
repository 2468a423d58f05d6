/*
 * The access method's callbacks, and what they share.
 */
#ifndef PFO_INDEX_AM_H
#define PFO_INDEX_AM_H

#include "access/amapi.h"
#include "nodes/execnodes.h"
#include "nodes/pathnodes.h"

#include "pages/page.h"
#include "types/opclass.h"

extern const PfoOpclass *pfo_opclass(Relation index);

extern void pfo_options_define(void);
extern bytea *pfo_parse_options(Datum reloptions, bool validate);

/* The metapage of a new index, from its options, its class and its column. */
extern void pfo_shape_meta(const PfoIndex *index, PfoMeta *meta);

extern IndexBuildResult *pfo_build(Relation heap, Relation rel, IndexInfo *info);
extern void pfo_build_empty(Relation rel);
extern char *pfo_build_phase_name(int64 phase);

extern bool pfo_insert(Relation rel, Datum *values, bool *nulls, ItemPointer tid,
					   Relation heap, IndexUniqueCheck unique, bool unchanged,
					   IndexInfo *info);

/* Gives an index with no size yet the size of a vector, or checks that they agree. */
extern void pfo_settle_dims(const PfoIndex *index, PfoMeta *meta,
							const PfoVector *vector);

extern IndexBulkDeleteResult *pfo_bulk_delete(IndexVacuumInfo *info,
											  IndexBulkDeleteResult *stats,
											  IndexBulkDeleteCallback callback,
											  void *state);
extern IndexBulkDeleteResult *pfo_vacuum_cleanup(IndexVacuumInfo *info,
												 IndexBulkDeleteResult *stats);

extern void pfo_cost_estimate(PlannerInfo *root, IndexPath *path, double loops,
							  Cost *startup, Cost *total, Selectivity *selectivity,
							  double *correlation, double *pages);

extern bool pfo_validate(Oid oid);

extern IndexScanDesc pfo_begin_scan(Relation rel, int keys, int orderbys);
extern void pfo_rescan(IndexScanDesc desc, ScanKey keys, int key_count, ScanKey orderbys,
					   int orderby_count);
extern bool pfo_get_tuple(IndexScanDesc desc, ScanDirection direction);
extern void pfo_end_scan(IndexScanDesc desc);

#endif
