/*
 * The filter key of a single value. Equal values have equal keys, and numbers and
 * times keep their order. Keys are stored, so they depend on no setting and on no
 * version of the server. The exception is in entries/collations.h.
 */
#ifndef PFO_ENTRIES_SCALAR_KEYS_H
#define PFO_ENTRIES_SCALAR_KEYS_H

#include "entries/filter_keys.h"

/* Every enum goes by ANYENUMOID, and varchar by TEXTOID. InvalidOid if it has no keys. */
extern Oid pfo_scalar_type(Oid type);

/* The type is one that pfo_scalar_type() gave. */
extern uint64 pfo_scalar_key(Oid type, Oid collation, Datum value);

/* The key of an integer that a type of so many bytes can hold. */
extern uint64 pfo_integer_key(int64 value, int bytes);

/* Keys up to this one may each stand for several values of 8 bytes. */
#define PFO_CROWDED_INTEGER_KEY PFO_FILTER_LEAST

/* A numeric's key is odd if it stands for several values. */
static inline bool
pfo_numeric_key_is_shared(uint64 key)
{
	return key % 2 != 0;
}

/* A key below 2^32 for any other. Keys that lay close together still do. */
extern uint32 pfo_short_key(uint64 key);

#endif
