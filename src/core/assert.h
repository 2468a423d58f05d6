/*
 * Assertions of pfo's own invariants. Unlike the server's Assert(), they need no
 * server header and no server built for them: the unit tests have them on, and so
 * does an extension built with ASSERTIONS=1.
 *
 * Assert only what a bug in pfo can make false. Anything that comes from a user or
 * from a stored page may be wrong, and is checked with an error instead.
 */
#ifndef PFO_CORE_ASSERT_H
#define PFO_CORE_ASSERT_H

#ifdef PFO_ASSERTIONS

#include <stdio.h>
#include <stdlib.h>

/* The server begins its own report with "TRAP:" too, and the tests look for that. */
static inline _Noreturn void
pfo_assertion_failed(const char *condition, const char *file, int line)
{
	(void) fprintf(stderr, "TRAP: failed PFO_ASSERT(%s) at %s:%d\n", condition, file,
				   line);
	abort();
}

#define PFO_ASSERT(condition)                                                            \
	((condition) ? (void) 0 : pfo_assertion_failed(#condition, __FILE__, __LINE__))

#else

/* The condition never runs, but it is still compiled, so its variables count as used. */
#define PFO_ASSERT(condition) ((void) (0 && (condition)))

#endif

#endif
