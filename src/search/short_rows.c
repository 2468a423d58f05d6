/*
 * Reading the postings of the term for shortness.
 */
#include "postgres.h"

#include "core/sparse_lengths.h"
#include "search/short_rows.h"

/* After one row in so many, a sweep of the rest is cheaper, as it reads them in order. */
#define SWEEP_AFTER 8

#define ROWS_PER_PROBE 8

/* A stored weight is cut short, so the true one is below the next that can be stored. */
static void
set_floor(const PfoSearch *search, PfoKeyedSource *keyed, const PfoShortRows *rows)
{
	keyed->base.source.floor = search->encoding->family->unshared_key(
		&search->query, pfo_weight_value(rows->postings.weight + 1));
}

PfoShortRows *
pfo_short_rows_begin(PfoSearch *search, PfoKeyedSource *keyed)
{
	PfoShortRows *rows;

	if (!search->encoding->family->unshared_key)
		return NULL;
	rows = palloc0(sizeof(PfoShortRows));
	if (pfo_keyed_look_up(search, keyed, PFO_SHORTNESS_TERM, &rows->postings))
		set_floor(search, keyed, rows);
	return rows;
}

/* False if there were none left. */
static bool
take_some(PfoSearch *search, PfoKeyedSource *keyed, PfoShortRows *rows)
{
	PfoPosting some[PFO_TERM_BUCKET];
	PfoScore *met[PFO_TERM_BUCKET];
	int count = pfo_keyed_take(search, keyed, &rows->postings, some);
	int fresh = 0;

	if (count == 0)
		return false;
	for (int i = 0; i < count; i++)
	{
		rows->postings.weight = pfo_weight_after(rows->postings.weight, some[i].drop);
		if (!pfo_matches_row(&keyed->base.matches, some[i].row))
			continue;
		met[fresh] = pfo_scores_meet(&keyed->scores, some[i].row);
		fresh += !met[fresh]->estimated;
	}
	pfo_keyed_estimate(search, keyed, met, fresh);
	rows->taken += count;
	rows->estimates += fresh;
	set_floor(search, keyed, rows);
	return true;
}

void
pfo_short_rows_more(PfoSearch *search, PfoKeyedSource *keyed, PfoShortRows *rows)
{
	if (rows->taken > keyed->base.matches.ranked / SWEEP_AFTER ||
		!take_some(search, keyed, rows))
		pfo_keyed_sweep(search, keyed);
}

void
pfo_short_rows_probe(PfoSearch *search, PfoKeyedSource *keyed, PfoShortRows *rows,
					 double budget)
{
	while ((double) rows->estimates < ROWS_PER_PROBE * budget &&
		   take_some(search, keyed, rows))
		continue;
}
