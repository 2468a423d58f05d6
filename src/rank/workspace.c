/*
 * The process has one context with a roomy first block, which searches take in turn.
 * Others that run beside it, as those of hundreds of partitions may, start small.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "rank/settings.h"
#include "rank/workspace.h"

/*
 * Holds a query for some hundreds of rows. Getting its pages from the system each time
 * would cost a tenth of one. A search overshoots its memory by one such block at most.
 */
#define ROOMY_BLOCK ((size_t) 1024 * 1024)

/*
 * What a search may take besides work_mem, which no query for a few thousand rows should
 * come to. The rest of the 20 MB that the manual promises is for the plan node.
 */
#define EXTRA_MEMORY ((size_t) (16.5 * 1024 * 1024))

static MemoryContext roomy_context; /* while no search has it */
static MemoryContext roomy_parent;	/* while one has */

size_t
pfo_search_memory(void)
{
	if (pfo_test_scan_kilobytes > 0)
		return (size_t) pfo_test_scan_kilobytes * 1024;
	return (size_t) work_mem * 1024 + EXTRA_MEMORY;
}

/* The roomy context goes with its parent, unless it was given back before. */
static void
parent_is_gone(void *parent)
{
	if (roomy_parent == parent)
		roomy_parent = NULL;
}

PfoWorkspace
pfo_workspace_take(MemoryContext parent)
{
	MemoryContextCallback *callback;
	MemoryContext context = roomy_context;

	if (roomy_parent || pfo_search_memory() <= ROOMY_BLOCK)
		return (PfoWorkspace){
			AllocSetContextCreate(parent, "pfo search", ALLOCSET_SMALL_SIZES)};
	callback = MemoryContextAlloc(parent, sizeof(MemoryContextCallback));
	*callback = (MemoryContextCallback){parent_is_gone, parent};
	MemoryContextRegisterResetCallback(parent, callback);
	if (context)
		MemoryContextSetParent(context, parent);
	else
		context =
			AllocSetContextCreate(parent, "pfo search", 0, ROOMY_BLOCK, ROOMY_BLOCK);
	roomy_context = NULL;
	roomy_parent = parent;
	return (PfoWorkspace){context, true};
}

void
pfo_workspace_give_back(PfoWorkspace *workspace)
{
	if (workspace->roomy)
	{
		MemoryContextReset(workspace->context);
		MemoryContextSetParent(workspace->context, TopMemoryContext);
		roomy_context = workspace->context;
		roomy_parent = NULL;
	}
	else if (workspace->context)
		MemoryContextDelete(workspace->context);
	*workspace = (PfoWorkspace){0};
}
