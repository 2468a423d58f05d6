/*
 * Work that may fail without failing its statement, such as all that VACUUM does beyond
 * marking dead entries.
 */
#ifndef PFO_UPKEEP_ATTEMPT_H
#define PFO_UPKEEP_ATTEMPT_H

#include "pages/page.h"

typedef void (*PfoWork)(const PfoIndex *index, void *argument);

/*
 * Runs the work in a memory context of its own. An error becomes a warning that the index
 * could not be "done", and the result is then false. A cancel, and the failure of a
 * parallel worker, still end the statement. The work may change nothing but the index's
 * pages, and the caller holds no buffer.
 */
extern bool pfo_attempt(const PfoIndex *index, const char *done, PfoWork work,
						void *argument);

#endif
