/*
 * This folder is the index access method as the server calls it: the handler, options and
 * settings, CREATE INDEX, INSERT and VACUUM. Scans and planning have folders of their
 * own.
 *
 * This header declares the callbacks that the handler collects.
 */
#ifndef PFO_INDEX_AM_H
#define PFO_INDEX_AM_H

#include "access/amapi.h"
#include "nodes/execnodes.h"

#include "pages/page.h"
#include "types/opclass.h"

extern void pfo_settings_define(void);
extern void pfo_options_define(void);
extern bytea *pfo_parse_options(Datum reloptions, bool validate);

/* Raises an error unless a vector is followed by filter columns. Returns its class. */
extern const PfoOpclass *pfo_check_columns(Relation rel);
extern bool pfo_property(Oid index, int column, IndexAMProperty property,
						 const char *name, bool *result, bool *null);

/* The metapage of a new index, from its options, its class and its column. */
extern void pfo_shape_meta(const PfoIndex *index, PfoMeta *meta);

extern IndexBuildResult *pfo_build(Relation heap, Relation rel, IndexInfo *info);
extern void pfo_build_empty(Relation rel);
extern char *pfo_build_phase_name(int64 phase);

extern bool pfo_insert(Relation rel, Datum *values, bool *nulls, ItemPointer tid,
					   Relation heap, IndexUniqueCheck unique, bool unchanged,
					   IndexInfo *info);

extern IndexBulkDeleteResult *pfo_bulk_delete(IndexVacuumInfo *info,
											  IndexBulkDeleteResult *stats,
											  IndexBulkDeleteCallback callback,
											  void *state);
extern IndexBulkDeleteResult *pfo_vacuum_cleanup(IndexVacuumInfo *info,
												 IndexBulkDeleteResult *stats);

extern bool pfo_validate(Oid oid);

/* Whether the operator class for a type is one for filter columns. */
extern bool pfo_is_filter_class(Oid type);

#endif
