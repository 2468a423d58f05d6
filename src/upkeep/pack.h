/*
 * Moves what is in use towards the start of the file, so that its end can be truncated.
 * To readers and writers a move is a merge of one snapshot.
 */
#ifndef PFO_UPKEEP_PACK_H
#define PFO_UPKEEP_PACK_H

#include "pages/page.h"

typedef enum PfoPacking
{
	PFO_PACKING_DONE,	 /* as far as it will go */
	PFO_PACKING_GOES_ON, /* more is to be moved */
	PFO_PACKING_BLOCKED	 /* by another process, or by merges that come first */
} PfoPacking;

/* Each move is of one snapshot, or of the journal, or of the manifest's stream. */
extern PfoPacking pfo_pack(const PfoIndex *index, uint64 most_moves);

#endif
