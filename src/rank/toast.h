/*
 * Reads many values from one TOAST table. The server opens the table and starts an index
 * scan for each value, which costs more than reading a vector does, and it waits for each
 * chunk in turn.
 */
#ifndef PFO_RANK_TOAST_H
#define PFO_RANK_TOAST_H

#include "rank/prefetch.h"

typedef struct PfoToast PfoToast;

/* Opens a table's TOAST table, in the current memory context. */
extern PfoToast *pfo_toast_begin(Relation heap);
extern void pfo_toast_end(PfoToast *toast);

/* A value's chunks, if it is a plain one in the table's TOAST table with few. Else 0. */
extern int pfo_toast_chunks(Relation heap, const struct varlena *value);

/*
 * Values are read in groups, of PFO_READ_AHEAD chunks at most. Look each of a group up,
 * and then read each that was found, in the same order. The result is as from
 * pg_detoast_datum().
 */
extern bool pfo_toast_look_up(PfoToast *toast, const struct varlena *value);
extern struct varlena *pfo_toast_read(PfoToast *toast, struct varlena *value);

/* Drops its pins, which VACUUM would wait for while a cursor stands still. */
extern void pfo_toast_rest(PfoToast *toast);

#endif
