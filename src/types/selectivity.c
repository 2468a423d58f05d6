/*
 * The planner's estimate of how many rows lie in a ball.
 *
 * It is the share of a sample of the column that does. The server's own
 * statistics leave out values of more than a kilobyte, which most vectors are,
 * so ANALYZE keeps a sample of pfovec and pfosparse columns in a slot of its
 * own. A guess from the radius stands in where there is no sample, and where
 * the ball is too small to hold any of it.
 */
#include "postgres.h"

#include <math.h>

#include "access/htup_details.h"
#include "catalog/pg_statistic.h"
#include "commands/vacuum.h"
#include "utils/lsyscache.h"
#include "utils/selfuncs.h"

#include "types/distance.h"
#include "types/identify.h"
#include "types/opclass.h"

/* From the range that pg_statistic.h leaves for private use. */
#define STATISTIC_KIND_SAMPLE 17309

/* Planning a radius query reads the whole sample, so it is kept small. */
#define SAMPLE_ROWS 100
#define SAMPLE_BYTES ((Size) 128 * 1024)

/* Each connection caches it, and for hundreds of small partitions that adds up. */
#define SAMPLE_BYTES_PER_ROW 128

/* For a ball of which nothing is known. People ask for a few near rows. */
#define DEFAULT_SHARE 0.001

/* Real data spreads in about this many directions, however many dimensions it has. */
#define ASSUMED_DIRECTIONS 32

/* The server's analysis of a column, which ours adds to. */
typedef struct StandardAnalysis
{
	AnalyzeAttrComputeStatsFunc compute;
	void *extra_data;
} StandardAnalysis;

static int
greatest_common_divisor(int a, int b)
{
	while (b != 0)
	{
		int remainder = a % b;

		a = b;
		b = remainder;
	}
	return a;
}

/*
 * Rows come in the table's order. Going round them in steps of the golden ratio
 * has covered them evenly wherever it stops, and a step that shares no factor
 * with their number visits each once.
 */
static int
scattering_step(int rows)
{
	int step = (int) (rows * (sqrt(5) - 1) / 2) + 1;

	while (greatest_common_divisor(step, rows) > 1)
		step++;
	return step;
}

static void
compute_sample(VacAttrStats *stats, AnalyzeAttrFetchFunc fetch, int rows,
			   double total_rows)
{
	StandardAnalysis *standard = stats->extra_data;
	int slot = 0;

	stats->extra_data = standard->extra_data;
	standard->compute(stats, fetch, rows, total_rows);
	stats->extra_data = standard;

	while (slot < STATISTIC_NUM_SLOTS && stats->stakind[slot] != 0)
		slot++;
	if (!stats->stats_valid || slot == STATISTIC_NUM_SLOTS)
		return;

	Datum *sample = MemoryContextAlloc(stats->anl_context, SAMPLE_ROWS * sizeof(Datum));
	int count = 0;
	Size bytes = 0;
	Size most_bytes = Min(SAMPLE_BYTES, (Size) rows * SAMPLE_BYTES_PER_ROW);
	int64 step = scattering_step(rows);

	for (int64 i = 0; i < rows && count < SAMPLE_ROWS && bytes < most_bytes; i++)
	{
		bool is_null;
		Datum value = fetch(stats, (int) (i * step % rows), &is_null);

		if (is_null)
			continue;

		MemoryContext caller = MemoryContextSwitchTo(stats->anl_context);
		struct varlena *copy = PG_DETOAST_DATUM_COPY(value);

		MemoryContextSwitchTo(caller);
		sample[count++] = PointerGetDatum(copy);
		bytes += VARSIZE(copy);
	}
	if (count > 0)
	{
		stats->stakind[slot] = STATISTIC_KIND_SAMPLE;
		stats->stavalues[slot] = sample;
		stats->numvalues[slot] = count;
	}
}

static bool
prepare_analysis(VacAttrStats *stats)
{
	if (!std_typanalyze(stats))
		return false;
	if (!pfo_type_is(stats->attrtypid, "pfovec_in") &&
		!pfo_type_is(stats->attrtypid, "pfosparse_in"))
		return true;

	StandardAnalysis *standard = palloc(sizeof(StandardAnalysis));

	*standard = (StandardAnalysis){stats->compute_stats, stats->extra_data};
	stats->compute_stats = compute_sample;
	stats->extra_data = standard;
	return true;
}

/*
 * Cosines of random directions are nearly normal, with a variance of one over
 * their number. A Euclidean radius says nothing without the data's scale.
 */
static double
guess_share(PfoMetric metric, double radius)
{
	if (radius < 0)
		return 0;
	if (isinf(radius) || (metric == PFO_COSINE && radius >= 2))
		return 1;
	if (metric != PFO_COSINE)
		return DEFAULT_SHARE;
	return Max(erfc((1 - radius) * sqrt(ASSUMED_DIRECTIONS / 2.0)) / 2, DEFAULT_SHARE);
}

static double
sampled_share(const AttStatsSlot *sample, PfoMetric metric, PfoBall ball, double guess)
{
	bool sparse = ball.query.indices != NULL;
	PfoView view = sparse ? pfo_view_sparse : pfo_view_dense;
	int inside = 0;

	if (!pfo_type_is(sample->valuetype, sparse ? "pfosparse_in" : "pfovec_in"))
		return guess;
	for (int i = 0; i < sample->nvalues; i++)
	{
		PfoVector vector = view(pfo_detoast(sample->values[i]));

		/* A column may mix sizes, and the query may be about to filter by them. */
		inside += vector.dims == ball.query.dims &&
				  pfo_exact_distance(metric, &vector, &ball.query) <= ball.radius;
	}
	if (inside == 0)
		return Min(guess, 0.5 / sample->nvalues);
	return (double) inside / sample->nvalues;
}

static double
column_share(VariableStatData *column, PfoMetric metric, PfoBall ball)
{
	double share = guess_share(metric, ball.radius);
	AttStatsSlot sample;

	if (!HeapTupleIsValid(column->statsTuple))
		return share;
	/* An estimate must not tell of rows that the user may not read. */
	if (column->acl_ok &&
		get_attstatsslot(&sample, column->statsTuple, STATISTIC_KIND_SAMPLE, InvalidOid,
						 ATTSTATSSLOT_VALUES))
	{
		share = sampled_share(&sample, metric, ball, share);
		free_attstatsslot(&sample);
	}
	return share * (1 - ((Form_pg_statistic) GETSTRUCT(column->statsTuple))->stanullfrac);
}

static bool
is_ball_constant(const Node *operand)
{
	return IsA(operand, Const) &&
		   (pfo_type_is(((const Const *) operand)->consttype, "pfoball_in") ||
			pfo_type_is(((const Const *) operand)->consttype, "pfosparseball_in"));
}

/* It can be attached to an operator on any types, and on older servers by any user. */
static Datum
estimate(FunctionCallInfo fcinfo, PfoMetric metric)
{
	PlannerInfo *root = (PlannerInfo *) PG_GETARG_POINTER(0);
	List *arguments = (List *) PG_GETARG_POINTER(2);
	VariableStatData column;
	Node *other;
	bool column_on_left;
	double share = DEFAULT_SHARE;

	if (!get_restriction_variable(root, arguments, PG_GETARG_INT32(3), &column, &other,
								  &column_on_left))
		PG_RETURN_FLOAT8(share);
	if (column_on_left && is_ball_constant(other))
	{
		const Const *ball = (const Const *) other;

		share = ball->constisnull
					? 0
					: column_share(&column, metric, pfo_ball_read(ball->constvalue));
	}
	ReleaseVariableStats(column);
	CLAMP_PROBABILITY(share);
	PG_RETURN_FLOAT8(share);
}

PFO_SQL_FUNCTION(pfo_typanalyze,
				 BoolGetDatum(prepare_analysis((VacAttrStats *) PG_GETARG_POINTER(0))));
PFO_SQL_FUNCTION(pfo_cosine_ball_sel, estimate(fcinfo, PFO_COSINE));
PFO_SQL_FUNCTION(pfo_l2_ball_sel, estimate(fcinfo, PFO_L2));
