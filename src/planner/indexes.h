/*
 * Corrects what the planner learns of a table's pfo indexes.
 */
#ifndef PFO_PLANNER_INDEXES_H
#define PFO_PLANNER_INDEXES_H

extern void pfo_indexes_install(void);

#endif
