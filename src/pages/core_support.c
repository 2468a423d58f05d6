/*
 * Gives the core the server's memory contexts, interrupts and cost delay.
 */
#include "postgres.h"

#include "commands/vacuum.h"
#include "miscadmin.h"
#include "postmaster/autovacuum.h"

#include "core/memory.h"
#include "pages/page.h"
#include "types/compat.h"

void (*pfo_poll_hook)(void) = NULL;

int pfo_test_upkeep_kilobytes = 0;

void *
pfo_alloc(size_t bytes)
{
	return MemoryContextAllocHuge(CurrentMemoryContext, bytes);
}

void
pfo_free(void *memory)
{
	pfree(memory);
}

size_t
pfo_upkeep_memory(void)
{
	bool own = MyBackendType == B_AUTOVAC_WORKER && autovacuum_work_mem != -1;

	if (pfo_test_upkeep_kilobytes > 0)
		return (size_t) pfo_test_upkeep_kilobytes * 1024;
	return (size_t) (own ? autovacuum_work_mem : maintenance_work_mem) * 1024;
}

void
pfo_poll(void)
{
	CHECK_FOR_INTERRUPTS();

	/* Interrupts are held off under a lightweight lock, and so is sleep. */
	if (pfo_poll_hook)
		pfo_poll_hook();
	else if (VacuumCostActive && InterruptHoldoffCount == 0)
		pfo_vacuum_delay();
}
