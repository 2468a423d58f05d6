/*
 * Whether reading an index's rows runs code that a user wrote.
 */
#ifndef PFO_ADMIN_USER_CODE_H
#define PFO_ADMIN_USER_CODE_H

#include "utils/relcache.h"

/* It looks at the index's expressions and predicate, and runs no part of them. */
extern bool pfo_index_runs_user_code(Relation index);

#endif
