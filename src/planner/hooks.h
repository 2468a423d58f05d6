/*
 * Brings the plan node into the planner's choices.
 */
#ifndef PFO_PLANNER_HOOKS_H
#define PFO_PLANNER_HOOKS_H

extern void pfo_planner_install(void);

#endif
