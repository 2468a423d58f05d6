/*
 * The filter keys of an array or a jsonb. A value that contains another has all of
 * its keys, and two arrays that overlap share one.
 */
#ifndef PFO_ENTRIES_SET_KEYS_H
#define PFO_ENTRIES_SET_KEYS_H

#include "entries/scalar_keys.h"

/* Both return false if there were more keys than fit, and leave those that did. */
extern bool pfo_array_keys(Oid type, Oid collation, Datum array, PfoFilterKeys *keys);
extern bool pfo_jsonb_keys(Datum jsonb, PfoFilterKeys *keys);

/* The key that an array has for one of its elements. */
static inline uint32
pfo_element_key(Oid type, Oid collation, Datum element)
{
	return pfo_short_key(pfo_scalar_key(type, collation, element));
}

#endif
