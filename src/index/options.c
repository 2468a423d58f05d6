/*
 * Parses and checks the index options, and turns them into a new metapage.
 */
#include "postgres.h"

#include "access/reloptions.h"
#include "port/pg_bitutils.h"

#include "entries/collations.h"
#include "entries/columns.h"
#include "entries/encoding.h"
#include "index/am.h"
#include "pages/options.h"
#include "rank/settings.h"

#define DENSE_TABLES 10
#define SPARSE_TABLES 64

/* Under an inner product, a row of great length can win through its light terms. */
#define SPARSE_IP_TABLES 128

/* A change to an option that shapes stored data only shows after REINDEX. */
#define OPTION_LOCK ShareUpdateExclusiveLock

typedef struct IntegerOption
{
	const char *name;
	const char *description;
	int offset;
	int least;
	int most;
} IntegerOption;

#define INTEGER(field, description, least, most)                                         \
	{                                                                                    \
#field, description, offsetof(PfoOptions, field), least, most                    \
	}

static const IntegerOption integers[] = {
	INTEGER(tables, "Hash tables (L)", 1, PFO_MAX_TABLES),
	INTEGER(partition_bits, "Bits that choose a partition (C)", 0,
			PFO_MAX_PARTITION_BITS),
	INTEGER(tree_bits, "Bits that choose a tree (m)", 0, PFO_MAX_TREE_BITS),
	INTEGER(bucket_size, "Entries in a bucket before it spreads (t)", 1, 1024),
	INTEGER(fanout, "Slots in a directory (l)", 2, 1024),
	INTEGER(key_bits, "Bits in a hash key (M)", 1, PFO_MAX_KEY_BITS),
	INTEGER(sketch_bits, "Bits for each dimension of a sketch", 4, 8),
	INTEGER(seed, "Seed of the rotation and the hashes", 0, INT_MAX),
	INTEGER(flush_rows, "Entries in the journal before a flush", 16, 1000000),
	INTEGER(probes, "Buckets that a scan visits first", 0, PFO_PROBES_MAX)};

static relopt_kind kind;
static relopt_parse_elt fields[lengthof(integers) + 2];

void
pfo_options_define(void)
{
	PfoOptions defaults = PFO_DEFAULT_OPTIONS;
	relopt_parse_elt *field = fields;

	kind = add_reloption_kind();
	for (const IntegerOption *option = integers; option < integers + lengthof(integers);
		 option++)
	{
		add_int_reloption(kind, option->name, option->description,
						  *(int *) ((char *) &defaults + option->offset), option->least,
						  option->most, OPTION_LOCK);
		*field++ = (relopt_parse_elt){option->name, RELOPT_TYPE_INT, option->offset};
	}
	add_bool_reloption(kind, "fitted", "Fit each snapshot's buckets to its entries",
					   defaults.fitted, OPTION_LOCK);
	*field++ =
		(relopt_parse_elt){"fitted", RELOPT_TYPE_BOOL, offsetof(PfoOptions, fitted)};
	add_real_reloption(kind, "effort",
					   "Multiplies the probes that each snapshot found for itself",
					   defaults.effort, 0.01, 1000, OPTION_LOCK);
	*field = (relopt_parse_elt){"effort", RELOPT_TYPE_REAL, offsetof(PfoOptions, effort)};
}

static void
refuse(const char *name, int value, const char *rule)
{
	ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("invalid value %d for option \"%s\"", value, name),
			errdetail("It must be %s.", rule));
}

static void
check_options(const PfoOptions *options)
{
	if ((options->fanout & (options->fanout - 1)) != 0)
		refuse("fanout", options->fanout, "a power of two");
	if (options->sketch_bits % 4 != 0)
		refuse("sketch_bits", options->sketch_bits, "4 or 8");
	if (options->key_bits <= options->tree_bits)
		refuse("key_bits", options->key_bits, "more than \"tree_bits\"");
}

/* These come along when a CREATE INDEX for pgvector has only its method changed. */
static void
refuse_pgvector_options(Datum reloptions)
{
	static const char *const theirs[] = {"m", "ef_construction", "lists"};
	ListCell *cell;

	foreach (cell, untransformRelOptions(reloptions))
		for (size_t i = 0; i < lengthof(theirs); i++)
			if (strcmp(lfirst_node(DefElem, cell)->defname, theirs[i]) == 0)
				ereport(
					ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
					errmsg("option \"%s\" is for pgvector's indexes", theirs[i]),
					errdetail(
						"A pfo index needs none of \"m\", \"ef_construction\" and \"lists\"."),
					errhint("Leave them out. For a higher recall, call pfo_tune()."));
}

bytea *
pfo_parse_options(Datum reloptions, bool validate)
{
	if (validate)
		refuse_pgvector_options(reloptions);

	PfoOptions *options = build_reloptions(reloptions, validate, kind, sizeof(PfoOptions),
										   fields, lengthof(fields));

	if (options && validate)
		check_options(options);
	return (bytea *) options;
}

void
pfo_shape_meta(const PfoIndex *index, PfoMeta *meta)
{
	PfoOptions options = pfo_options(index);
	const PfoOpclass *opclass = pfo_check_columns(index->rel);
	int declared = pfo_declared_dims(index);
	int sparse_tables = opclass->metric == PFO_IP ? SPARSE_IP_TABLES : SPARSE_TABLES;
	int usual_tables = opclass->sparse ? sparse_tables : DENSE_TABLES;

	check_options(&options);
	memset(meta, 0, sizeof(PfoMeta));
	meta->columns = pfo_column_count(index->rel);
	meta->collations = pfo_collations_fingerprint(index->rel);
	meta->seed = options.seed;
	meta->metric = opclass->metric;
	meta->sparse = opclass->sparse;
	meta->kind = opclass->sparse || (!options.fitted && pfo_family_of(meta)->posting_keys)
					 ? PFO_KEYED
					 : PFO_FITTED;
	meta->sketch_bits = options.sketch_bits;
	meta->shape = (PfoLshShape){options.tables ? options.tables : usual_tables,
								options.partition_bits,
								options.tree_bits,
								options.bucket_size,
								pg_leftmost_one_pos32(options.fanout),
								options.key_bits};
	if (declared > 0)
		pfo_encoding_set_dims(meta, declared);
}
