/*
 * What the owner of a scan knows about the rows that it wants, beyond what scan keys
 * can say, and what the scan tells it in return.
 *
 * A plan node gets the hints of its child IndexScanState from pfo_hints_of(). A caller
 * with an IndexScanDesc fills in its own, and passes them to pfo_scan_hint().
 *
 * A scan reads its hints when it is first asked for a row, and again after each rescan.
 * So set them before that, in any order with the rescan itself. They stay as they were
 * set until the owner changes them, and what they point to must last until the next
 * rescan. A scan frees none of it.
 */
#ifndef PFO_SCAN_HINTS_H
#define PFO_SCAN_HINTS_H

#include <math.h>

#include "access/amapi.h"
#include "nodes/execnodes.h"

#include "search/search.h"

typedef enum PfoVerdict
{
	PFO_ROW_KEEP,
	PFO_ROW_REJECT,
	PFO_ROW_GIVE_UP /* the scan returns no more rows, not even those that were kept */
} PfoVerdict;

/*
 * Judges a visible row of the table, before the scan reads its vector, computes the
 * index's expression or applies any key to it. So the row may fail the scan's own
 * conditions, and row security may hide it: see pfo_hints_test_plan().
 *
 * Rows come in no order, a row may come again, and a kept row may never be returned.
 * The slot is the scan's, and is good for this call only. The current memory context
 * is reset soon after.
 */
typedef PfoVerdict (*PfoRowTest)(TupleTableSlot *row, void *argument);

typedef struct PfoScanHints
{
	/*
	 * An entry that fails either of these costs no read of the table. Both are lossy,
	 * and the scan does not check them on the row: the owner must. The TIDs are those
	 * that an index holds, the roots of HOT chains. NULL passes everything.
	 */
	const PfoFilter *filter;
	const PfoTidSet *tids;

	/*
	 * Only rows whose first ORDER BY distance is at most this are returned, and so
	 * none whose distance is NULL or NaN. The search stops there as it does for a ball:
	 * it makes more effort, may miss a few rows, and under pfo.late_rows = last drops
	 * the late ones. INFINITY is no radius, and a scan with no ORDER BY ignores it.
	 */
	double radius;

	PfoRowTest test; /* NULL keeps every row */
	void *argument;

	/*
	 * Set by the scan. The counters move as it runs, so a row test can watch them:
	 * heap_reads includes the row in hand, and filtered counts the rejected. A rescan,
	 * once it reaches the access method, zeroes the counters and clears gave_up.
	 */
	const PfoCounters *counters;
	bool gave_up;
} PfoScanHints;

extern const PfoCounters pfo_no_counters;

#define PFO_NO_HINTS ((PfoScanHints){.radius = INFINITY, .counters = &pfo_no_counters})

/*
 * The hints of an initialized node that scans a pfo index. Each call gives the same
 * ones, which live as long as the plan's memory. Make the first call before the node's
 * first row is fetched. They begin with pfo_hints_test_plan() as their test, and
 * themselves as its argument.
 */
extern PfoScanHints *pfo_hints_of(IndexScanState *node);

/*
 * The default row test, which another may call. Its argument is what pfo_hints_of()
 * returned. It checks the node's index conditions other than balls, and then the
 * node's own filter, in which row security comes first. EXPLAIN counts what it rejects
 * under the node.
 *
 * The node tests each returned row again, so this leaves out what could tell that it
 * ran twice: a filter with a volatile function or a subplan. It also leaves out the
 * filter if any index condition is unchecked (a ball, or one with a subplan), since
 * that may stand for row security.
 */
extern PfoVerdict pfo_hints_test_plan(TupleTableSlot *row, void *hints);

/*
 * Whether that test leaves nothing out. Only then is a row that it keeps one that the
 * node would return, and fit for a function that is not leakproof.
 */
extern bool pfo_hints_test_is_whole(const PfoScanHints *hints);

/* The scan applies such a key itself. Any other is lossy, and the node checks it. */
extern bool pfo_key_is_ball(const ScanKeyData *key);

/* Starts giving hints to the plan nodes that scan an index with this callback. */
extern void pfo_hints_install(amgettuple_function get_tuple);

/* For the scan: those of the node that passed it these ORDER BY keys, or NULL. */
extern PfoScanHints *pfo_hints_find(ScanKey orderbys);

#endif
