/*
 * A server runs a new library with the old catalog until someone updates the extension
 * in each database. A function whose declaration has changed refuses to run until then.
 */
#ifndef PFO_ADMIN_DECLARATION_H
#define PFO_ADMIN_DECLARATION_H

#include "fmgr.h"

/* Both raise an error that says to update the extension. */
extern void pfo_require_arguments(FunctionCallInfo fcinfo, int count);

/* For a function that returns a set, after InitMaterializedSRF(). */
extern void pfo_require_columns(FunctionCallInfo fcinfo, int count);

#endif
