/*
 * Draws query vectors from the result of a user's SELECT.
 */
#include "postgres.h"

#include "common/pg_prng.h"
#include "executor/spi.h"
#include "nodes/makefuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parse_coerce.h"
#include "parser/parse_collate.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/plancache.h"

#include "admin/queries.h"

#define BATCH_ROWS 100

typedef struct Reservoir
{
	Oid type;
	int room;
	uint64 seen;
	List *values;
	MemoryContext context; /* of the values */
} Reservoir;

static Portal
open_select(const char *select, Oid type)
{
	SPIPlanPtr plan = SPI_prepare(select, 0, NULL);
	List *statements = plan ? SPI_plan_get_plan_sources(plan) : NIL;
	CachedPlanSource *only = list_length(statements) == 1 ? linitial(statements) : NULL;
	Oid given;

	if (!only || only->commandTag != CMDTAG_SELECT || !only->resultDesc ||
		only->resultDesc->natts != 1)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("queries must be one SELECT of one column"),
				errhint("For example: queries => 'SELECT embedding FROM questions'."));
	given = TupleDescAttr(only->resultDesc, 0)->atttypid;
	if (!can_coerce_type(1, &given, &type, COERCION_EXPLICIT))
		ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
				errmsg("queries are of type %s, and the index holds %s",
					   format_type_be(given), format_type_be(type)));
	return SPI_cursor_open(NULL, plan, NULL, NULL, true);
}

static Const *
cast(Datum value, Form_pg_attribute column, Oid type)
{
	Const *given = makeConst(column->atttypid, column->atttypmod, column->attcollation,
							 column->attlen, value, false, column->attbyval);
	Node *call = coerce_to_target_type(NULL, (Node *) given, column->atttypid, type, -1,
									   COERCION_EXPLICIT, COERCE_EXPLICIT_CAST, -1);

	assign_expr_collations(NULL, call);
	return castNode(Const, evaluate_expr((Expr *) call, type, -1, InvalidOid));
}

static void
offer(Reservoir *reservoir, HeapTuple row, TupleDesc columns)
{
	bool null;
	Datum value = SPI_getbinval(row, columns, 1, &null);
	int count = list_length(reservoir->values);
	MemoryContext caller;
	const Const *vector;
	uint64 place;
	void *copy;

	if (null)
		return;
	place = count < reservoir->room
				? (uint64) count
				: pg_prng_uint64_range(&pg_global_prng_state, 0, reservoir->seen);
	reservoir->seen++;
	if (place >= (uint64) reservoir->room)
		return;
	vector = cast(value, TupleDescAttr(columns, 0), reservoir->type);
	if (vector->constisnull)
		return;
	caller = MemoryContextSwitchTo(reservoir->context);
	copy = PG_DETOAST_DATUM_COPY(vector->constvalue);
	if (place == (uint64) count)
		reservoir->values = lappend(reservoir->values, copy);
	else
	{
		pfree(list_nth(reservoir->values, (int) place));
		lfirst(list_nth_cell(reservoir->values, (int) place)) = copy;
	}
	MemoryContextSwitchTo(caller);
}

static Oid
held_type(Oid index)
{
	return get_opclass_input_type(get_index_column_opclass(index, 1));
}

List *
pfo_queries_read(const char *select, Oid index, int most)
{
	Reservoir reservoir = {held_type(index), most, .context = CurrentMemoryContext};
	Portal portal;

	SPI_connect();
	portal = open_select(select, reservoir.type);
	for (uint64 count = BATCH_ROWS; count == BATCH_ROWS;)
	{
		SPITupleTable *batch;
		MemoryContext caller;

		SPI_cursor_fetch(portal, true, BATCH_ROWS);
		batch = SPI_tuptable;
		count = SPI_processed;
		caller = MemoryContextSwitchTo(batch->tuptabcxt);
		for (uint64 i = 0; i < count; i++)
			offer(&reservoir, batch->vals[i], batch->tupdesc);
		MemoryContextSwitchTo(caller);
		SPI_freetuptable(batch);
	}
	SPI_cursor_close(portal);
	SPI_finish();
	if (reservoir.values == NIL)
		ereport(ERROR, errcode(ERRCODE_NO_DATA_FOUND),
				errmsg("queries returned no vector"));
	return reservoir.values;
}

char *
pfo_queries_write(const List *values, Oid index)
{
	/* With no modifier given, a bit string's type would be printed as one of length 1. */
	const bits16 flags = FORMAT_TYPE_FORCE_QUALIFY | FORMAT_TYPE_TYPEMOD_GIVEN;
	Oid type = held_type(index);
	StringInfoData select;
	Oid output;
	bool varlena;
	ListCell *cell;

	getTypeOutputInfo(type, &output, &varlena);
	initStringInfo(&select);
	appendStringInfo(&select, "SELECT column1::%s FROM (VALUES ",
					 format_type_extended(type, -1, flags));
	foreach (cell, values)
		appendStringInfo(&select, "%s(%s)", foreach_current_index(cell) ? ", " : "",
						 quote_literal_cstr(OidOutputFunctionCall(
							 output, PointerGetDatum(lfirst(cell)))));
	appendStringInfoString(&select, ") AS queries");
	return select.data;
}
