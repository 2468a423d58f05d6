/*
 * pfo_recall() and pfo_tune().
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

#include "admin/queries.h"
#include "admin/trial.h"

#define K_MAX 10000
#define SAMPLES_MAX 10000

#define EFFORT_LEAST 0.05
#define EFFORT_MOST 1000.0

/* Tuning stops when it has the effort to within this factor. */
#define EFFORT_PRECISION 1.05

typedef struct Measurement
{
	PfoTrialTerms terms;
	const char *table; /* the name by which the filter may call it */
	const char *filter;
	double aim; /* 0 to measure the index as it is set */
	PfoTarget target;
	Snapshot snapshot;

	double rows; /* 0 if there was nothing to measure */
	double effort;
	double recall;
} Measurement;

static int
bounded_argument(const char *name, int value, int most)
{
	if (value < 1 || value > most)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("%s must be between 1 and %d", name, most));
	return value;
}

/* Neither function is strict, but only its last two arguments may be NULL. */
static bool
lacks_argument(FunctionCallInfo fcinfo, int count)
{
	for (int i = 0; i < count; i++)
		if (PG_ARGISNULL(i))
			return true;
	return false;
}

/* Release 0.1.0 declared the functions without these arguments. */
static const char *
optional_text(FunctionCallInfo fcinfo, int number)
{
	if (number >= PG_NARGS() || PG_ARGISNULL(number))
		return NULL;
	return text_to_cstring(PG_GETARG_TEXT_PP(number));
}

/*
 * Reads k, samples, filter and queries, which follow one another in both functions.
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
			measurement->effort = effort;
			measurement->recall = result.recall;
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
	measurement->rows = pfo_trial_rows(trial);
	if (measurement->aim > 0)
		find_effort(measurement, trial);
	else
		measurement->recall = pfo_trial_run(trial, 0).recall;
}

/* False if the index has nothing to measure. */
static bool
measure(Oid index, Measurement *measurement)
{
	MemoryContext context;
	MemoryContext caller;

	measurement->rows = 0;
	if (!pfo_target_open(index, AccessShareLock, &measurement->target))
		return false;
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
	return measurement->rows > 0;
}

PG_FUNCTION_INFO_V1(pfo_recall);

/* Partitions count by their rows. */
Datum
pfo_recall(PG_FUNCTION_ARGS)
{
	Measurement measurement = {0};
	double sum = 0;
	double rows = 0;
	ListCell *cell;

	if (lacks_argument(fcinfo, 3))
		PG_RETURN_NULL();
	foreach (cell, begin_measurement(fcinfo, 1, &measurement))
		if (measure(lfirst_oid(cell), &measurement))
		{
			sum += measurement.recall * measurement.rows;
			rows += measurement.rows;
		}
	if (rows == 0)
		PG_RETURN_NULL();
	PG_RETURN_FLOAT8(sum / rows);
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

Datum
pfo_tune(PG_FUNCTION_ARGS)
{
	Measurement measurement = {0};
	ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;
	ListCell *cell;

	InitMaterializedSRF(fcinfo, 0);
	if (lacks_argument(fcinfo, 4))
		return 0;
	measurement.aim = PG_GETARG_FLOAT8(1);
	if (!(measurement.aim > 0 && measurement.aim <= 1))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("recall must be above 0 and at most 1"));
	PreventCommandIfReadOnly("pfo_tune()");
	pfo_target_leaves(PG_GETARG_OID(0), PFO_MAY_CHANGE);
	foreach (cell, begin_measurement(fcinfo, 2, &measurement))
	{
		Oid index = lfirst_oid(cell);
		bool measured = measure(index, &measurement);
		Datum values[] = {ObjectIdGetDatum(index), Float8GetDatum(measurement.effort),
						  Float8GetDatum(measurement.recall)};
		bool nulls[] = {false, !measured, !measured};

		if (measured)
			store_effort(index, measurement.effort);
		tuplestore_putvalues(result->setResult, result->setDesc, values, nulls);
	}
	return 0;
}
