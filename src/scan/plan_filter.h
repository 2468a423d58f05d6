/*
 * Lets a scan test its plan's own filter on a heap row, so that a row which the
 * executor would reject costs no exact distance.
 */
#ifndef PFO_SCAN_PLAN_FILTER_H
#define PFO_SCAN_PLAN_FILTER_H

#include "access/amapi.h"
#include "nodes/execnodes.h"

/* Starts watching for plans that scan an index with this callback. */
extern void pfo_plan_filter_install(amgettuple_function get_tuple);

/* The plan node that passed these keys, if its filter can be tested twice unnoticed. */
extern IndexScanState *pfo_plan_filter_find(ScanKey orderbys);

extern bool pfo_plan_filter_passes(IndexScanState *node, TupleTableSlot *row);

#endif
