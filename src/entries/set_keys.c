/*
 * Collects a key for each element of an array, and for each scalar in a jsonb
 * together with the path that leads to it.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "common/hashfn.h"
#include "miscadmin.h"
#include "nodes/pg_list.h"
#include "utils/array.h"
#include "utils/jsonb.h"

#include "entries/set_keys.h"

/* What a step of a path can be. These are hashed into stored keys. */
typedef enum Step
{
	STEP_NULL = 1,
	STEP_FALSE,
	STEP_TRUE,
	STEP_NUMBER,
	STEP_STRING,
	STEP_FIELD,
	STEP_ARRAY
} Step;

static bool
add_key(PfoFilterKeys *keys, uint32 key)
{
	int at = keys->count;

	CHECK_FOR_INTERRUPTS();
	while (at > 0 && keys->keys[at - 1] > key)
		at--;
	if (at > 0 && keys->keys[at - 1] == key)
		return true;
	if (keys->count == PFO_FILTER_KEYS_MAX)
		return false;
	memmove(&keys->keys[at + 1], &keys->keys[at], (keys->count++ - at) * sizeof(uint64));
	keys->keys[at] = key;
	return true;
}

bool
pfo_array_keys(Oid type, Oid collation, Datum array, PfoFilterKeys *keys)
{
	ArrayIterator elements = array_create_iterator(DatumGetArrayTypeP(array), 0, NULL);
	bool fits = true;
	Datum element;
	bool null;

	keys->count = 0;
	while (fits && array_iterate(elements, &element, &null))
		fits = null || add_key(keys, pfo_element_key(type, collation, element));
	array_free_iterator(elements);
	return fits;
}

static uint32
extend_path(uint32 path, Step step, uint32 hash)
{
	return murmurhash32(murmurhash32(path + step) ^ hash);
}

static uint32
hash_string(const JsonbValue *value)
{
	return hash_bytes((const unsigned char *) value->val.string.val,
					  value->val.string.len);
}

static uint32
end_path(uint32 path, const JsonbValue *value)
{
	switch (value->type)
	{
		case jbvString:
			return extend_path(path, STEP_STRING, hash_string(value));
		case jbvNumeric:
			return extend_path(path, STEP_NUMBER,
							   pfo_element_key(NUMERICOID, InvalidOid,
											   NumericGetDatum(value->val.numeric)));
		case jbvBool:
			return extend_path(path, value->val.boolean ? STEP_TRUE : STEP_FALSE, 0);
		default:
			return extend_path(path, STEP_NULL, 0);
	}
}

/*
 * An array at the top is no step, since it contains a bare scalar that it holds. An
 * empty container has no key, since every container of its kind contains it.
 */
bool
pfo_jsonb_keys(Datum jsonb, PfoFilterKeys *keys)
{
	JsonbIterator *tokens = JsonbIteratorInit(&DatumGetJsonbP(jsonb)->root);
	List *open = NIL; /* the path to each container that we are in */
	uint32 path = 0;  /* to the value that comes next */
	JsonbIteratorToken token;
	JsonbValue value;

	keys->count = 0;
	while ((token = JsonbIteratorNext(&tokens, &value, false)) != WJB_DONE)
	{
		if (token == WJB_BEGIN_ARRAY && open != NIL)
			path = extend_path(path, STEP_ARRAY, 0);
		if (token == WJB_BEGIN_ARRAY || token == WJB_BEGIN_OBJECT)
			open = lappend_int(open, (int) path);
		else if (token == WJB_KEY && open != NIL)
			path = extend_path(llast_int(open), STEP_FIELD, hash_string(&value));
		else if (token == WJB_END_ARRAY || token == WJB_END_OBJECT)
		{
			open = list_delete_last(open);
			path = open != NIL ? llast_int(open) : 0;
		}
		else if (!add_key(keys, pfo_short_key(end_path(path, &value))))
			return false;
	}
	return true;
}
