/*
 * Making filters, and testing single entries against them.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "core/assert.h"
#include "entries/filter.h"

static PfoFilter *
join(PfoFilterKind kind, List *parts)
{
	PfoFilter *filter;

	if (list_length(parts) == 1)
		return linitial(parts);
	filter = palloc0(sizeof(PfoFilter));
	filter->kind = kind;
	filter->parts = parts;
	return filter;
}

/* Only a scalar has a range of several keys, so only then may two be made one. */
static bool
is_interval(const PfoFilter *filter)
{
	return filter->kind == PFO_FILTER_RANGES && filter->range_count == 1 &&
		   filter->ranges[0].least < filter->ranges[0].most;
}

/* Joins the two halves of a BETWEEN, each of which may pass far more than both. */
static List *
add_conjunct(List *parts, PfoFilter *part)
{
	ListCell *cell;

	foreach (cell, parts)
	{
		const PfoFilter *other = lfirst(cell);

		if (is_interval(part) && is_interval(other) && other->column == part->column)
		{
			PfoKeyRange *both = palloc(sizeof(PfoKeyRange));

			both->least = Max(part->ranges[0].least, other->ranges[0].least);
			both->most = Min(part->ranges[0].most, other->ranges[0].most);
			lfirst(cell) = pfo_filter_ranges(part->column, both, 1);
			return parts;
		}
	}
	return lappend(parts, part);
}

PfoFilter *
pfo_filter_all_of(List *parts)
{
	List *kept = NIL;
	ListCell *cell;

	foreach (cell, parts)
		if (lfirst(cell))
			kept = add_conjunct(kept, lfirst(cell));
	return kept == NIL ? NULL : join(PFO_FILTER_ALL_OF, kept);
}

PfoFilter *
pfo_filter_any_of(List *parts)
{
	ListCell *cell;

	foreach (cell, parts)
		if (!lfirst(cell))
			return NULL;
	return join(PFO_FILTER_ANY_OF, parts);
}

static int
compare_ranges(const void *a, const void *b)
{
	uint64 left = ((const PfoKeyRange *) a)->least;
	uint64 right = ((const PfoKeyRange *) b)->least;

	return (left > right) - (left < right);
}

PfoFilter *
pfo_filter_ranges(int column, PfoKeyRange *ranges, int count)
{
	PfoFilter *filter = palloc(sizeof(PfoFilter));
	int kept = 0;

	if (count > 1)
		qsort(ranges, count, sizeof(PfoKeyRange), compare_ranges);
	for (int i = 0; i < count; i++)
	{
		if (ranges[i].least > ranges[i].most)
			continue;
		if (kept > 0 && ranges[i].least <= ranges[kept - 1].most)
			ranges[kept - 1].most = Max(ranges[kept - 1].most, ranges[i].most);
		else
			ranges[kept++] = ranges[i];
	}
	*filter = (PfoFilter){kept > 0 ? PFO_FILTER_RANGES : PFO_FILTER_ANY_OF, NIL, column,
						  kept, ranges};
	return filter;
}

PfoFilter *
pfo_filter_not_null(int column)
{
	PfoFilter *filter = palloc(sizeof(PfoFilter));

	*filter = (PfoFilter){PFO_FILTER_NOT_NULL, NIL, column, 0, NULL};
	return filter;
}

bool
pfo_filter_passes_key(const PfoFilter *filter, uint64 key)
{
	const PfoKeyRange *range = filter->ranges;

	PFO_ASSERT(filter->kind == PFO_FILTER_RANGES);
	for (int left = filter->range_count; left > 1; left -= left / 2)
		range += range[left / 2].least <= key ? left / 2 : 0;
	return key == PFO_FILTER_UNKNOWN || (range->least <= key && key <= range->most);
}

bool
pfo_filter_passes(const PfoFilter *filter, const PfoEntry *entry)
{
	PfoFilterKeys keys;
	ListCell *cell;

	if (!filter)
		return true;
	if (filter->kind == PFO_FILTER_ALL_OF || filter->kind == PFO_FILTER_ANY_OF)
	{
		check_stack_depth();
		foreach (cell, filter->parts)
			if (pfo_filter_passes(lfirst(cell), entry) !=
				(filter->kind == PFO_FILTER_ALL_OF))
				return filter->kind == PFO_FILTER_ANY_OF;
		return filter->kind == PFO_FILTER_ALL_OF;
	}
	pfo_entry_keys(entry, filter->column, &keys);
	if (filter->kind == PFO_FILTER_NOT_NULL)
		return keys.count != 1 || keys.keys[0] != PFO_FILTER_NULL;
	for (int i = 0; i < keys.count; i++)
		if (pfo_filter_passes_key(filter, keys.keys[i]))
			return true;
	return false;
}
