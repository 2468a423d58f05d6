/*
 * Tells pfo's scans, as a query starts, which LIMIT takes their rows. The server tells
 * only its own nodes that. A scan that hears of none finds all its rows, so its order is
 * right whatever this overlooks.
 */
#ifndef PFO_PLAN_NODE_LIMITS_H
#define PFO_PLAN_NODE_LIMITS_H

extern void pfo_limits_install(void);

#endif
