/*
 * Moves what is in use towards the start of the file, so that its end can be cut off.
 * To readers and writers a move is a merge of one snapshot.
 */
#ifndef PFO_UPKEEP_PACK_H
#define PFO_UPKEEP_PACK_H

#include "pages/page.h"

typedef enum PfoPacking
{
	PFO_PACKING_DONE,	 /* as far as it will go */
	PFO_PACKING_GOES_ON, /* the steps ran out */
	PFO_PACKING_BLOCKED	 /* by another process, or by merges that come first */
} PfoPacking;

/* Each step moves one snapshot, or the journal, or the list. */
extern PfoPacking pfo_pack(const PfoIndex *index, uint64 most_moves);

#endif
