/*
 * Writes entries to a spool, and reads them back.
 */
#ifndef PFO_SNAPSHOTS_ENTRY_SPOOL_H
#define PFO_SNAPSHOTS_ENTRY_SPOOL_H

#include "pages/format.h"
#include "pages/spool.h"

extern void pfo_spool_write_entry(PfoSpool *spool, const PfoEntry *entry);

/* False at the end. */
extern bool pfo_spool_read_entry(PfoSpool *spool, PfoEntryBuffer *buffer);

/* Copies an entry's TID and filter keys, as an entry of a NULL vector. */
extern void pfo_entry_strip(const PfoEntry *entry, PfoEntry *stripped);

#endif
