/*
 * pfo_recall(), pfo_tune() and pfo_measure().
 */
#include "postgres.h"

#include <math.h>

#include "catalog/index.h"
#include "executor/spi.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "admin/citus.h"
#include "admin/declaration.h"
#include "admin/queries.h"
#include "admin/trial.h"

#define K_MAX 10000
#define SAMPLES_MAX 10000

#define EFFORT_LEAST 0.05
#define EFFORT_MOST 1000.0

/* Tuning stops when it has the effort to within this factor. */
#define EFFORT_PRECISION 1.05

typedef struct Total
{
	double rows; /* 0 if there was nothing to measure */
	double effort;
	double recall;
} Total;

typedef struct Measurement
{
	PfoTrialTerms terms;
	const char *table; /* the name by which the filter may call it */
	const char *filter;
	bool distributed;
	double aim; /* 0 to measure the index as it is set */
	PfoTarget target;
	Snapshot snapshot;
	Total found;
} Measurement;

static int
bounded_argument(const char *name, int value, int most)
{
	if (value < 1 || value > most)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("%s must be between 1 and %d", name, most));
	return value;
}

/* No function here is strict, but NULL for the index or one of these gives nothing. */
static bool
lacks_argument(FunctionCallInfo fcinfo, int first, int last)
{
	for (int i = first; i <= last; i++)
		if (PG_ARGISNULL(i))
			return true;
	return PG_ARGISNULL(0);
}

static double
aim_argument(double recall)
{
	if (!(recall > 0 && recall <= 1))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("recall must be above 0 and at most 1"));
	return recall;
}

static const char *
optional_text(FunctionCallInfo fcinfo, int number)
{
	if (PG_ARGISNULL(number))
		return NULL;
	return text_to_cstring(PG_GETARG_TEXT_PP(number));
}

/*
 * Reads k, samples, filter and queries, which follow one another in every function.
 * Returns the indexes to measure.
 */
static List *
begin_measurement(FunctionCallInfo fcinfo, int first, Measurement *measurement)
{
	PfoTrialTerms *terms = &measurement->terms;
	const char *queries = optional_text(fcinfo, first + 3);
	Oid index = PG_GETARG_OID(0);
	List *leaves;

	terms->k = bounded_argument("k", PG_GETARG_INT32(first), K_MAX);
	terms->samples = bounded_argument("samples", PG_GETARG_INT32(first + 1), SAMPLES_MAX);
	leaves = pfo_target_leaves(index, PFO_MAY_READ);
	measurement->table = get_rel_name(IndexGetRelation(index, false));
	if (!measurement->table)
		return NIL;
	measurement->filter = optional_text(fcinfo, first + 2);
	if (queries)
		terms->queries = pfo_queries_read(queries, index, terms->samples);
	measurement->distributed = pfo_citus_distributes(index, PFO_MAY_READ);
	return leaves;
}

/* The least effort that reaches the aim, with a margin for the luck of the sample. */
static void
find_effort(Measurement *measurement, const PfoTrial *trial)
{
	double low = EFFORT_LEAST / EFFORT_PRECISION;
	double high = INFINITY;

	for (double effort = 1; high > low * EFFORT_PRECISION && low < EFFORT_MOST;
		 effort = high < INFINITY ? sqrt(low * high) : Min(3 * low, EFFORT_MOST))
	{
		PfoRecall result = pfo_trial_run(trial, effort);
		bool reached = result.recall - result.error >= measurement->aim;

		if (reached || high == INFINITY)
		{
			measurement->found.effort = effort;
			measurement->found.recall = result.recall;
		}
		*(reached ? &high : &low) = effort;
	}
}

static void
run_trials(void *argument)
{
	Measurement *measurement = argument;
	const PfoTrial *trial = pfo_trial_prepare(&measurement->target, measurement->snapshot,
											  &measurement->terms);

	if (!trial)
		return;
	measurement->found.rows = pfo_trial_rows(trial);
	if (measurement->aim > 0)
		find_effort(measurement, trial);
	else
		measurement->found.recall = pfo_trial_run(trial, 0).recall;
}

/* Each index counts by its rows, and the hardest sets the effort. */
static void
add_part(Total *total, Total part)
{
	if (part.rows == 0)
		return;
	total->rows += part.rows;
	total->effort = Max(total->effort, part.effort);
	total->recall += (part.recall - total->recall) * (part.rows / total->rows);
}

static const char *
literal(const char *text)
{
	return text ? quote_literal_cstr(text) : "NULL";
}

static Total
measure_shards(Oid index, const Measurement *measurement)
{
	const PfoTrialTerms *terms = &measurement->terms;
	const char *arguments = psprintf(
		", %s::pg_catalog.float8, %d, %d, %s::pg_catalog.text, %s::pg_catalog.text",
		literal(measurement->aim > 0 ? psprintf("%.17g", measurement->aim) : NULL),
		terms->k, terms->samples, literal(measurement->filter),
		literal(terms->queries ? pfo_queries_write(terms->queries, index) : NULL));
	Total total = {0};
	ListCell *cell;

	foreach (
		cell,
		pfo_citus_select(
			index,
			"pg_catalog.concat_ws(' ', weight, coalesce(effort, 0), coalesce(recall, 0))",
			"pfo_measure", arguments))
	{
		char *rest = lfirst(cell);
		Total shard;

		shard.rows = strtod(rest, &rest);
		shard.effort = strtod(rest, &rest);
		shard.recall = strtod(rest, &rest);
		add_part(&total, shard);
	}
	return total;
}

/* Its rows are 0 if the index has nothing to measure. */
static Total
measure(Oid index, Measurement *measurement)
{
	MemoryContext context;
	MemoryContext caller;

	if (measurement->distributed)
		return measure_shards(index, measurement);
	measurement->found = (Total){0};
	if (!pfo_target_open(index, AccessShareLock, &measurement->target))
		return measurement->found;
	context =
		AllocSetContextCreate(CurrentMemoryContext, "pfo trial", ALLOCSET_DEFAULT_SIZES);
	caller = MemoryContextSwitchTo(context);
	measurement->snapshot = RegisterSnapshot(GetTransactionSnapshot());
	pfo_target_require_complete(&measurement->target, measurement->snapshot);
	if (measurement->filter)
		measurement->terms.subset =
			pfo_subset_find(&measurement->target, measurement->snapshot,
							measurement->table, measurement->filter);
	pfo_target_run(&measurement->target, run_trials, measurement);
	UnregisterSnapshot(measurement->snapshot);
	pfo_target_close(&measurement->target, NoLock);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return measurement->found;
}

static Total
measure_all(FunctionCallInfo fcinfo, int first, double aim)
{
	Measurement measurement = {.aim = aim};
	List *leaves = begin_measurement(fcinfo, first, &measurement);
	Total total = {0};
	ListCell *cell;

	/* As a whole, since the caller may have no rights to its partitions. */
	if (measurement.distributed)
		return measure_shards(PG_GETARG_OID(0), &measurement);
	foreach (cell, leaves)
		add_part(&total, measure(lfirst_oid(cell), &measurement));
	return total;
}

PG_FUNCTION_INFO_V1(pfo_recall);

Datum
pfo_recall(PG_FUNCTION_ARGS)
{
	Total total;

	pfo_require_arguments(fcinfo, 5);
	if (lacks_argument(fcinfo, 1, 2))
		PG_RETURN_NULL();
	total = measure_all(fcinfo, 1, 0);
	if (total.rows == 0)
		PG_RETURN_NULL();
	PG_RETURN_FLOAT8(total.recall);
}

/* Returns a row: its first column, the effort and the recall. */
static void
put_row(FunctionCallInfo fcinfo, Datum first, Total total)
{
	ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;
	Datum values[] = {first, Float8GetDatum(total.effort), Float8GetDatum(total.recall)};
	bool nulls[] = {false, total.effort == 0, total.rows == 0};

	tuplestore_putvalues(result->setResult, result->setDesc, values, nulls);
}

PG_FUNCTION_INFO_V1(pfo_measure);

Datum
pfo_measure(PG_FUNCTION_ARGS)
{
	Total total;

	InitMaterializedSRF(fcinfo, 0);
	if (lacks_argument(fcinfo, 2, 3))
		return 0;
	total =
		measure_all(fcinfo, 2, PG_ARGISNULL(1) ? 0 : aim_argument(PG_GETARG_FLOAT8(1)));
	put_row(fcinfo, Float8GetDatum(total.rows), total);
	return 0;
}

/* A fixed count of probes would override the effort, and not grow with the index. */
static void
store_effort(Oid index, double effort)
{
	char *command =
		psprintf("ALTER INDEX %s SET (effort = %g, probes = 0)",
				 quote_qualified_identifier(get_namespace_name(get_rel_namespace(index)),
											get_rel_name(index)),
				 effort);

	SPI_connect();
	if (SPI_execute(command, false, 0) != SPI_OK_UTILITY)
		elog(ERROR, "could not store the effort");
	SPI_finish();
}

PG_FUNCTION_INFO_V1(pfo_tune);

/*
 * A distributed index gets one effort. Citus hands it to the shards, and builds a shard
 * that moves from this index's definition, so an effort of the shard's own would be lost.
 */
Datum
pfo_tune(PG_FUNCTION_ARGS)
{
	Measurement measurement = {0};
	ListCell *cell;

	pfo_require_arguments(fcinfo, 6);
	InitMaterializedSRF(fcinfo, 0);
	if (lacks_argument(fcinfo, 1, 3))
		return 0;
	measurement.aim = aim_argument(PG_GETARG_FLOAT8(1));
	PreventCommandIfReadOnly("pfo_tune()");
	pfo_target_leaves(PG_GETARG_OID(0), PFO_MAY_CHANGE);
	foreach (cell, begin_measurement(fcinfo, 2, &measurement))
	{
		Oid index = lfirst_oid(cell);
		Total found = measure(index, &measurement);

		if (found.rows > 0)
			store_effort(index, found.effort);
		put_row(fcinfo, ObjectIdGetDatum(index), found);
	}
	return 0;
}
