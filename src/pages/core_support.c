/*
 * Gives the core the server's memory contexts and interrupts.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "core/memory.h"
#include "pages/page.h"

void (*pfo_poll_hook)(void) = NULL;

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

void
pfo_poll(void)
{
	CHECK_FOR_INTERRUPTS();
	if (pfo_poll_hook)
		pfo_poll_hook();
}
