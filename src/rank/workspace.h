/*
 * The memory context of one search, and how much it may hold.
 */
#ifndef PFO_RANK_WORKSPACE_H
#define PFO_RANK_WORKSPACE_H

/* All zeros has no context. */
typedef struct PfoWorkspace
{
	MemoryContext context;
	bool roomy; /* it is the one context whose memory is kept between searches */
} PfoWorkspace;

/* In bytes. A search that would take more reads and sorts all its remaining rows. */
extern size_t pfo_search_memory(void);

/* The context is the parent's child until it is given back, so an error frees it. */
extern PfoWorkspace pfo_workspace_take(MemoryContext parent);
extern void pfo_workspace_give_back(PfoWorkspace *workspace);

#endif
