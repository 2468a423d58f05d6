/*
 * Fingerprints an index's collations, and compares that with the metapage.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "entries/collations.h"
#include "pages/meta.h"

/* Only ASCII is valid in every server encoding. */
#define PROBE_TEXT "Az aZ_09-10.,:;!?'\"()[]@*/\\&#%+<=>|~$"

static bool
is_nondeterministic(Oid collation)
{
	return OidIsValid(collation) && !get_collation_isdeterministic(collation);
}

/*
 * ICU gives a collation a new version when its sort keys change. The hash of a fixed text
 * also catches a change in how the server hashes those, or in the collation's options.
 */
static uint32
fingerprint_of(Oid collation)
{
	/* This comes first, for its clear error on a server that was built without ICU. */
	Datum probe =
		DirectFunctionCall1Coll(hashtext, collation, CStringGetTextDatum(PROBE_TEXT));
	char *version = TextDatumGetCString(
		DirectFunctionCall1(pg_collation_actual_version, ObjectIdGetDatum(collation)));

	return hash_bytes((const unsigned char *) version, (int) strlen(version)) ^
		   DatumGetUInt32(probe);
}

uint32
pfo_collations_fingerprint(Relation index)
{
	uint32 fingerprint = 0;

	for (int i = 1; i < IndexRelationGetNumberOfKeyAttributes(index); i++)
	{
		Oid collation = index->rd_indcollation[i];

		if (is_nondeterministic(collation))
			fingerprint = Max(murmurhash32(fingerprint ^ fingerprint_of(collation)), 1);
	}
	return fingerprint;
}

/*
 * A process keeps its ICU for life, and a rebuilt index has a new entry in the relation
 * cache. So the answer is kept there.
 */
static bool
collations_have_changed(Relation index)
{
	if (!index->rd_amcache)
	{
		PfoMeta meta;
		bool changed;

		pfo_meta_read(&(PfoIndex){index}, &meta);
		changed = meta.collations != pfo_collations_fingerprint(index);
		index->rd_amcache = MemoryContextAlloc(index->rd_indexcxt, sizeof(bool));
		*(bool *) index->rd_amcache = changed;
	}
	return *(bool *) index->rd_amcache;
}

bool
pfo_column_is_outdated(Relation index, int column)
{
	return is_nondeterministic(index->rd_indcollation[column + 1]) &&
		   collations_have_changed(index);
}
