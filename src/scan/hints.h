/*
 * What the owner of a scan knows about the rows that it wants, beyond what scan keys
 * can say, and what the scan tells it in return.
 *
 * The server's Index Scan nodes get theirs from this unit. A caller with an IndexScanDesc
 * fills in its own, and passes them to pfo_scan_hint().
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
 * Judges a row of the table, before the scan reads its vector, computes the
 * index's expression or applies any key to it. So the row may fail the scan's own
 * conditions, and row security may hide it. For an entry with no visible row, the slot
 * is NULL, and only giving up has an effect.
 *
 * Rows come in no order, a row may come again, and a kept row may never be returned.
 * The slot is the scan's, and is good for this call only. The current memory context
 * is reset soon after.
 */
typedef PfoVerdict (*PfoRowTest)(TupleTableSlot *row, void *argument);

/* A scan of a part may return other rows too. */
typedef enum PfoScanPart
{
	PFO_ALL_ROWS,
	PFO_UNRANKED_ROWS, /* whose distance is NaN, and then those where it is NULL */
	PFO_NAN_ROWS
} PfoScanPart;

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
	 * The search stops at this distance, as it does for a ball: it makes more effort,
	 * and may miss a few rows. It may still return some that lie farther.
	 */
	double radius;
	PfoScanPart part;

	/* The search starts as if it had already passed over that many rows. */
	double depth;

	PfoRowTest test; /* NULL keeps every row */
	void *argument;

	PfoCounters earlier; /* what the scan's counters start from */

	/* Set by the scan, until its next rescan. They move as it runs. */
	const PfoCounters *counters;
} PfoScanHints;

extern const PfoCounters pfo_no_counters;

#define PFO_NO_HINTS ((PfoScanHints){.radius = INFINITY, .counters = &pfo_no_counters})

/* The scan applies such a key itself. Any other is lossy, and the node checks it. */
extern bool pfo_key_is_ball(const ScanKeyData *key);

/* Starts giving hints to the plan nodes that scan an index with this callback. */
extern void pfo_hints_install(amgettuple_function get_tuple);

/* For the scan: those of the node that passed it these ORDER BY keys, or NULL. */
extern PfoScanHints *pfo_hints_find(ScanKey orderbys);

#endif
