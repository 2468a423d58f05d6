/*
 * Text under a nondeterministic collation has a hash of its ICU sort key as its filter
 * key, and sort keys change with the version of ICU. So the metapage holds a fingerprint
 * of the collations that the index was built under, and all stored keys belong to those.
 * A server whose collations differ neither writes nor trusts the keys of such columns.
 */
#ifndef PFO_ENTRIES_COLLATIONS_H
#define PFO_ENTRIES_COLLATIONS_H

#include "utils/relcache.h"

/* As this server has them. 0 if the index has none that is nondeterministic. */
extern uint32 pfo_collations_fingerprint(Relation index);

/* Whether a filter column's stored keys may differ from those that this server makes. */
extern bool pfo_column_is_outdated(Relation index, int column);

#endif
