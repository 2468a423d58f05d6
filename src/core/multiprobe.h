/*
 * Multi-probe LSH: names the slots of all tables in order of key distance from a query.
 * The caller looks each one up, in a forest or a keyed snapshot, and asks to descend into
 * those that turn out to be directories.
 */
#ifndef PFO_CORE_MULTIPROBE_H
#define PFO_CORE_MULTIPROBE_H

#include <stdbool.h>

#include "core/lsh.h"

typedef struct PfoProbe
{
	int table;
	int level;
	uint64_t address; /* all bits after pfo_level_bits(level) are zero */
	float cost;		  /* key distance; never less than that of an earlier probe */
} PfoProbe;

typedef struct PfoMultiProbe PfoMultiProbe;

/* The query is rotated and centred. Its own slot in every table comes first. */
extern PfoMultiProbe *pfo_multiprobe_begin(const PfoLshShape *shape,
										   const PfoLshHasher *hasher,
										   const float *query);

/* Names each slot once. False when none is left. */
extern bool pfo_multiprobe_next(PfoMultiProbe *multiprobe, PfoProbe *probe);

/* Adds the slots of the directory that a probe found. */
extern void pfo_multiprobe_descend(PfoMultiProbe *multiprobe, const PfoProbe *probe);

extern void pfo_multiprobe_end(PfoMultiProbe *multiprobe);

#endif
