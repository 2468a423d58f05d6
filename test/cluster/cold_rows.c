/*
 * A module that stands for extensions which keep some of a table's rows outside its heap,
 * as TimescaleDB does with a compressed chunk. Only their paths give all of its rows.
 *
 * The tables "replaced" and "wrapped" also have the rows of "cold", with the same
 * columns. The first gets one path in place of all that it had. Each path of the second
 * is merged with a scan of the cold rows, and keeps its order.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/tableam.h"
#include "catalog/namespace.h"
#include "executor/executor.h"
#include "fmgr.h"
#include "nodes/extensible.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
#include "utils/lsyscache.h"

PG_MODULE_MAGIC;

typedef struct ColdScan
{
	CustomScanState custom;
	Relation table;
	TableScanDesc scan;
	TupleTableSlot *row;
} ColdScan;

static set_rel_pathlist_hook_type next_hook;

static void
begin_scan(CustomScanState *state, EState *executor, int flags)
{
	ColdScan *cold = (ColdScan *) state;

	cold->table = table_open(RelnameGetRelid("cold"), AccessShareLock);
	cold->scan = table_beginscan(cold->table, executor->es_snapshot, 0, NULL);
	cold->row = table_slot_create(cold->table, NULL);
}

static TupleTableSlot *
next_row(ScanState *state)
{
	ColdScan *cold = (ColdScan *) state;

	if (!table_scan_getnextslot(cold->scan, ForwardScanDirection, cold->row))
		return NULL;
	return ExecCopySlot(state->ss_ScanTupleSlot, cold->row);
}

static bool
recheck_row(ScanState *state, TupleTableSlot *row)
{
	return true;
}

static TupleTableSlot *
run_scan(CustomScanState *state)
{
	return ExecScan(&state->ss, next_row, recheck_row);
}

static void
restart_scan(CustomScanState *state)
{
	table_rescan(((ColdScan *) state)->scan, NULL);
}

static void
end_scan(CustomScanState *state)
{
	ColdScan *cold = (ColdScan *) state;

	ExecDropSingleTupleTableSlot(cold->row);
	table_endscan(cold->scan);
	table_close(cold->table, NoLock);
}

static const CustomExecMethods exec_methods = {"cold", begin_scan, run_scan, end_scan,
											   restart_scan};

static Node *
create_state(CustomScan *plan)
{
	ColdScan *cold = (ColdScan *) newNode(sizeof(ColdScan), T_CustomScanState);

	cold->custom.methods = &exec_methods;
	return (Node *) cold;
}

static const CustomScanMethods scan_methods = {"cold", create_state};

static Plan *
create_scan(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *columns,
			List *clauses, List *children)
{
	CustomScan *plan = makeNode(CustomScan);

	plan->scan.plan.targetlist = columns;
	plan->scan.plan.qual = extract_actual_clauses(clauses, false);
	plan->scan.scanrelid = rel->relid;
	plan->methods = &scan_methods;
	return &plan->scan.plan;
}

static const CustomPathMethods path_methods = {"cold", create_scan};

/* The rows that the path finds in the heap and the cold ones, in the path's order. */
static Path *
with_cold_rows(PlannerInfo *root, RelOptInfo *rel, Path *heap)
{
	CustomPath *cold = makeNode(CustomPath);
	List *both = list_make2(heap, cold);

	cold->methods = &path_methods;
	cold->path.pathtype = T_CustomScan;
	cold->path.parent = rel;
	cold->path.pathtarget = rel->reltarget;
	cold->path.rows = 10;
	cold->path.total_cost = 1;
	if (heap->pathkeys != NIL)
		return (Path *) create_merge_append_path(root, rel, both, heap->pathkeys, NULL);
	return (Path *) create_append_path(root, rel, both, NIL, NIL, NULL, 0, false, -1);
}

static void
change_paths(PlannerInfo *root, RelOptInfo *rel, Index number, RangeTblEntry *entry)
{
	const char *name = entry->rtekind == RTE_RELATION ? get_rel_name(entry->relid) : "";
	List *paths;
	ListCell *cell;

	if (next_hook)
		next_hook(root, rel, number, entry);
	if (strcmp(name, "replaced") == 0)
		paths = list_make1(create_seqscan_path(root, rel, NULL, 0));
	else if (strcmp(name, "wrapped") == 0)
		paths = rel->pathlist;
	else
		return;

	rel->pathlist = NIL;
	rel->partial_pathlist = NIL;
	foreach (cell, paths)
		if (!((Path *) lfirst(cell))->param_info)
			add_path(rel, with_cold_rows(root, rel, lfirst(cell)));
}

/* Before version 16, no header of the server declares it. */
#if PG_VERSION_NUM < 160000
void _PG_init(void);
#endif

void
_PG_init(void)
{
	next_hook = set_rel_pathlist_hook;
	set_rel_pathlist_hook = change_paths;
}
