/*
 * Recognises pfo's own functions and types in the catalog. The planner calls an estimator
 * or a support function for whatever someone has attached it to, so each must check what
 * it was given. Names prove nothing, and OIDs differ between databases.
 */
#ifndef PFO_TYPES_IDENTIFY_H
#define PFO_TYPES_IDENTIFY_H

/* Whether a function is that C symbol. Only a superuser can declare one. */
extern bool pfo_function_is(Oid function, const char *symbol);

/* Whether a type, or a domain's base type, has that C symbol as its input function. */
extern bool pfo_type_is(Oid type, const char *input_symbol);

#endif
