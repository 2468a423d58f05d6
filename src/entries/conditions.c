/*
 * Turns a condition on a filter column's values into one on its keys.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/lsyscache.h"

#include "entries/collations.h"
#include "entries/conditions.h"
#include "entries/key_interval.h"
#include "entries/set_keys.h"

/* A scan key, apart from its value. */
typedef struct Condition
{
	int number; /* of the filter column */
	PfoColumnType column;
	PfoFilterStrategy strategy;
	Oid type; /* of the value */
} Condition;

static PfoFilter *
nothing(void)
{
	return pfo_filter_any_of(NIL);
}

static PfoFilter *
one_range(int column, PfoKeyRange range)
{
	PfoKeyRange *copy = palloc(sizeof(PfoKeyRange));

	*copy = range;
	return pfo_filter_ranges(column, copy, 1);
}

static PfoKeyRange
compared_range(const Condition *condition, Datum value)
{
	PfoKeyInterval place = pfo_key_interval(condition->column, condition->type, value);

	switch (condition->strategy)
	{
		case PFO_LESS_STRATEGY:
			return (PfoKeyRange){PFO_FILTER_LEAST,
								 place.shared ? place.last : place.first - 1};
		case PFO_AT_MOST_STRATEGY:
			return (PfoKeyRange){PFO_FILTER_LEAST, place.last};
		case PFO_AT_LEAST_STRATEGY:
			return (PfoKeyRange){place.first, PG_UINT64_MAX};
		case PFO_GREATER_STRATEGY:
			if (!place.shared && place.last == PG_UINT64_MAX)
				return (PfoKeyRange){PG_UINT64_MAX, 0};
			return (PfoKeyRange){place.shared ? place.first : place.last + 1,
								 PG_UINT64_MAX};
		default:
			return (PfoKeyRange){place.first, place.last};
	}
}

/* The elements of an array that are not NULL: no condition is true of a NULL. */
static int
list_elements(Datum value, Datum **elements)
{
	ArrayType *array = DatumGetArrayTypeP(value);
	int count, kept = 0;
	bool by_value, *nulls;
	char alignment;
	int16 length;

	get_typlenbyvalalign(ARR_ELEMTYPE(array), &length, &by_value, &alignment);
	deconstruct_array(array, ARR_ELEMTYPE(array), length, by_value, alignment, elements,
					  &nulls, &count);
	for (int i = 0; i < count; i++)
		if (!nulls[i])
			(*elements)[kept++] = (*elements)[i];
	return kept;
}

/* For = ANY and its like on a scalar, and for && on an array. */
static PfoFilter *
any_element(const Condition *condition, Datum array)
{
	PfoColumnType column = condition->column;
	Datum *elements;
	int count = list_elements(array, &elements);
	PfoKeyRange *ranges = palloc_extended(count * sizeof(PfoKeyRange), MCXT_ALLOC_HUGE);

	for (int i = 0; i < count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		if (column.array)
			ranges[i].least = ranges[i].most =
				pfo_element_key(column.type, column.collation, elements[i]);
		else
			ranges[i] = compared_range(condition, elements[i]);
	}
	return pfo_filter_ranges(condition->number, ranges, count);
}

/* If the value has more keys than fit, those that do are enough to rule rows out. */
static PfoFilter *
containing(const Condition *condition, Datum value)
{
	PfoColumnType column = condition->column;
	List *parts = NIL;
	PfoFilterKeys keys;

	if (!column.array)
		pfo_jsonb_keys(value, &keys);
	else if (array_contains_nulls(DatumGetArrayTypeP(value)))
		return nothing();
	else
		pfo_array_keys(column.type, column.collation, value, &keys);
	for (int i = 0; i < keys.count; i++)
		parts = lappend(parts, one_range(condition->number,
										 (PfoKeyRange){keys.keys[i], keys.keys[i]}));
	return parts != NIL ? pfo_filter_all_of(parts)
						: pfo_filter_not_null(condition->number);
}

static PfoFilter *
set_filter(const Condition *condition, Datum value)
{
	if (condition->strategy == PFO_CONTAINS_STRATEGY)
		return containing(condition, value);
	if (condition->strategy == PFO_OVERLAPS_STRATEGY && condition->column.array)
		return any_element(condition, value);
	return NULL;
}

static PfoFilter *
any_set(const Condition *condition, Datum array)
{
	Datum *sets;
	int count = list_elements(array, &sets);
	List *parts = NIL;

	for (int i = 0; i < count; i++)
		parts = lappend(parts, set_filter(condition, sets[i]));
	return pfo_filter_any_of(parts);
}

PfoFilter *
pfo_condition_filter(Relation index, const ScanKeyData *key)
{
	Condition condition = {key->sk_attno - 2, .strategy = key->sk_strategy};
	bool listed = (key->sk_flags & SK_SEARCHARRAY) != 0;

	if (condition.number < 0)
		return NULL;
	if (key->sk_flags & SK_SEARCHNULL)
		return one_range(condition.number,
						 (PfoKeyRange){PFO_FILTER_NULL, PFO_FILTER_NULL});
	if (key->sk_flags & SK_SEARCHNOTNULL)
		return pfo_filter_not_null(condition.number);
	if (key->sk_flags & SK_ISNULL)
		return nothing();
	if (pfo_column_is_outdated(index, condition.number))
		return NULL;
	condition.column = pfo_column_type(index, condition.number);
	condition.type =
		OidIsValid(key->sk_subtype) ? key->sk_subtype : condition.column.type;
	if (condition.column.array || condition.column.type == JSONBOID)
		return listed ? any_set(&condition, key->sk_argument)
					  : set_filter(&condition, key->sk_argument);
	if (listed)
		return any_element(&condition, key->sk_argument);
	return one_range(condition.number, compared_range(&condition, key->sk_argument));
}
