/*
 * An entry tells its own size, so a spool holds them end to end.
 */
#include "postgres.h"

#include "snapshots/entry_spool.h"

void
pfo_spool_write_entry(PfoSpool *spool, const PfoEntry *entry)
{
	pfo_spool_write(spool, entry, pfo_entry_size(entry));
}

bool
pfo_spool_read_entry(PfoSpool *spool, PfoEntryBuffer *buffer)
{
	const PfoEntry *entry = &buffer->entry;
	size_t known;

	if (pfo_spool_read(spool, buffer->bytes, sizeof(PfoEntry)) == 0)
		return false;
	known = pfo_entry_bare_size(entry) + (entry->has_keys ? sizeof(uint16) : 0);
	pfo_spool_read(spool, buffer->bytes + sizeof(PfoEntry), known - sizeof(PfoEntry));
	if (entry->has_keys)
		pfo_spool_read(spool, buffer->bytes + known, pfo_entry_size(entry) - known);
	return true;
}

void
pfo_entry_strip(const PfoEntry *entry, PfoEntry *stripped)
{
	size_t bare = pfo_entry_bare_size(entry);

	*stripped = *entry;
	stripped->sketch_size = PFO_ENTRY_NULL;
	memcpy(stripped->sketch, (const char *) entry + bare, pfo_entry_size(entry) - bare);
}
