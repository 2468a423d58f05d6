/*
 * Corrects what the planner concludes from the operator families of filter columns.
 */
#ifndef PFO_PLANNER_FAMILIES_H
#define PFO_PLANNER_FAMILIES_H

extern void pfo_families_install(void);

#endif
