/*
 * The plan node: a scan of a table in the order of a score, which chooses while it runs
 * between a pfo index, other indexes and an exact sort.
 */
#ifndef PFO_PLAN_NODE_NODE_H
#define PFO_PLAN_NODE_NODE_H

#include "nodes/extensible.h"

extern const CustomScanMethods pfo_node_methods;

extern void pfo_node_install(void);

#endif
