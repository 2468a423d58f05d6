/*
 * What an operator class tells the index: its metric, and how to read a value
 * of its type. Support function 1 takes and returns "internal", and returns a
 * pointer to one of these.
 */
#ifndef PFO_TYPES_OPCLASS_H
#define PFO_TYPES_OPCLASS_H

#include "utils/relcache.h"

#include "types/value.h"

#define PFO_DESCRIBE_PROC 1

#define PFO_DISTANCE_STRATEGY 1 /* FOR ORDER BY, giving float8 */
#define PFO_WITHIN_STRATEGY 2	/* a search operator, with a ball on its right */

typedef struct PfoOpclass
{
	PfoMetric metric;
	bool sparse;

	/*
	 * Detoasts and checks a value. The result points into it, or into memory
	 * from the current context.
	 */
	PfoVector (*read)(Datum value);

	/* A value may have any number of parts, and a row has an entry for each. */
	bool several;
} PfoOpclass;

/* The class of an index's vector column. */
extern const PfoOpclass *pfo_opclass(Relation index);

/* Detoasts like PfoOpclass.read. */
extern PfoBall pfo_ball_read(Datum value);

#endif
