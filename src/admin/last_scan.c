/*
 * pfo_last_scan().
 */
#include "postgres.h"

#include "funcapi.h"

#include "admin/declaration.h"
#include "rank/last_scan.h"

PG_FUNCTION_INFO_V1(pfo_last_scan);

Datum
pfo_last_scan(PG_FUNCTION_ARGS)
{
	const PfoCounters *counters = &pfo_latest_scan.counters;
	ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;
	Datum values[] = {Int64GetDatum(counters->buckets),
					  Int64GetDatum(counters->entries),
					  Int64GetDatum(counters->sketches),
					  Int64GetDatum(counters->bloom_skips),
					  Int64GetDatum(counters->bloom_false_positives),
					  Int64GetDatum(counters->heap_reads),
					  Int64GetDatum(counters->filtered),
					  Int64GetDatum(counters->late_rows),
					  Int64GetDatum(counters->forest_entries),
					  Int64GetDatum(counters->journal_entries),
					  Int64GetDatum(counters->cuts),
					  Int64GetDatum(counters->excluded),
					  Int64GetDatum(counters->excluded_buckets)};
	bool nulls[lengthof(values)];

	memset(nulls,
		   OidIsValid(pfo_latest_scan.table) &&
			   !pfo_may_see_counters(pfo_latest_scan.table),
		   sizeof(nulls));
	InitMaterializedSRF(fcinfo, 0);
	pfo_require_columns(fcinfo, lengthof(values));
	tuplestore_putvalues(result->setResult, result->setDesc, values, nulls);
	return 0;
}
