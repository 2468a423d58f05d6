/*
 * Parses a user's condition as an expression over one table, and tests each row with it.
 * No query is planned, since the planner would run the expressions of the table's
 * indexes and constraints as the caller.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parse_clause.h"
#include "parser/parse_collate.h"
#include "parser/parse_relation.h"
#include "parser/parser.h"
#include "rewrite/rewriteHandler.h"

#include "admin/subset.h"
#include "plan_node/clauses.h"
#include "types/compat.h"

/* A position is one in the condition, and not in the client's statement. */
static void
point_into_condition(void *condition)
{
	int position = geterrposition();

	if (position > 0)
	{
		errposition(0);
		internalerrposition(position);
		internalerrquery(condition);
	}
}

/* This mode of the parser takes all that may follow SELECT. */
static Node *
parse_expression(const char *condition)
{
	RawStmt *raw = linitial_node(RawStmt, raw_parser(condition, RAW_PARSE_PLPGSQL_EXPR));
	SelectStmt *select = castNode(SelectStmt, raw->stmt);
	SelectStmt *bare = makeNode(SelectStmt);
	const ResTarget *only =
		list_length(select->targetList) == 1 ? linitial(select->targetList) : NULL;

	bare->targetList = select->targetList;
	if (!only || only->name || !equal(select, bare) ||
		(IsA(only->val, ColumnRef) &&
		 IsA(llast(castNode(ColumnRef, only->val)->fields), A_Star)))
		ereport(
			ERROR, errcode(ERRCODE_SYNTAX_ERROR), errmsg("filter must be one condition"),
			errhint("Give what would follow WHERE, as in filter => 'tenant_id = 7'."));
	return only->val;
}

static Expr *
analyze(Relation heap, const char *table, const char *condition)
{
	ErrorContextCallback context = {error_context_stack, point_into_condition,
									unconstify(char *, condition)};
	ParseState *parser = make_parsestate(NULL);
	Node *clause;

	error_context_stack = &context;
	parser->p_sourcetext = condition;
	addNSItemToQuery(parser,
					 addRangeTableEntryForRelation(parser, heap, AccessShareLock,
												   makeAlias(table, NIL), false, true),
					 false, true, true);
	clause = transformWhereClause(parser, parse_expression(condition), EXPR_KIND_WHERE,
								  "filter");
	assign_expr_collations(parser, clause);
	error_context_stack = context.previous;
	if (parser->p_hasSubLinks)
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot use subquery in filter"),
				errhint("Write its values into the condition, with format() and %%L."));
	free_parsestate(parser);
	return expression_planner((Expr *) pfo_expand_generated(clause, heap));
}

static int
compare_tids(const void *a, const void *b)
{
	return ItemPointerCompare((ItemPointer) a, (ItemPointer) b);
}

static void
collect_rows(PfoSubset *subset, Relation heap, Snapshot snapshot, Expr *clause,
			 ExprContext *context)
{
	ExprState *test = ExecInitQual(make_ands_implicit(clause), NULL);
	TableScanDesc scan = table_beginscan_strat(heap, snapshot, 0, NULL, true, false);
	TupleTableSlot *row = table_slot_create(heap, NULL);
	size_t room = 1024;

	subset->tids = palloc(room * sizeof(ItemPointerData));
	context->ecxt_scantuple = row;
	while (table_scan_getnextslot(scan, ForwardScanDirection, row))
	{
		CHECK_FOR_INTERRUPTS();
		if (!ExecQualAndReset(test, context))
			continue;
		if (subset->count == room)
		{
			room *= 2;
			subset->tids = repalloc_huge(subset->tids, room * sizeof(ItemPointerData));
		}
		subset->tids[subset->count++] = row->tts_tid;
	}
	ExecDropSingleTupleTableSlot(row);
	table_endscan(scan);
	qsort(subset->tids, subset->count, sizeof(ItemPointerData), compare_tids);
}

static bool
evaluate(Expr *constant, Datum *value, void *unused)
{
	const Const *result =
		castNode(Const, evaluate_expr(constant, exprType((Node *) constant),
									  exprTypmod((Node *) constant),
									  exprCollation((Node *) constant)));

	*value = result->constvalue;
	return !result->constisnull;
}

PfoSubset *
pfo_subset_find(const PfoTarget *target, Snapshot snapshot, const char *table,
				const char *condition)
{
	PfoSubset *subset = palloc0(sizeof(PfoSubset));
	Expr *clause = analyze(target->heap, table, condition);
	EState *state = CreateExecutorState();
	PfoIndexed indexed = {target->index.rel, 1, pfo_target_expressions(target), evaluate};

	collect_rows(subset, target->heap, snapshot, clause, GetPerTupleExprContext(state));
	FreeExecutorState(state);
	subset->filter = pfo_clause_filter(&indexed, clause);
	return subset;
}

bool
pfo_subset_has(const PfoSubset *subset, TupleTableSlot *row)
{
	return bsearch(&row->tts_tid, subset->tids, subset->count, sizeof(ItemPointerData),
				   compare_tids) != NULL;
}
