/*
 * The index options, as the server parses them. Only those that shape no stored
 * data are read after a build: the metapage has the rest.
 */
#ifndef PFO_PAGES_OPTIONS_H
#define PFO_PAGES_OPTIONS_H

#include "pages/page.h"

typedef struct PfoOptions
{
	int32 varlena_header;
	int tables; /* 0 for the default of the type */
	int partition_bits;
	int tree_bits;
	int bucket_size;
	int fanout;
	int key_bits;
	bool fitted;
	int sketch_bits; /* 0 for the default of the size */
	int seed;

	int flush_rows;
	int probes;
	double effort;
} PfoOptions;

#define PFO_DEFAULT_OPTIONS                                                              \
	((PfoOptions){.partition_bits = 4,                                                   \
				  .tree_bits = 4,                                                        \
				  .bucket_size = 4,                                                      \
				  .fanout = 128,                                                         \
				  .key_bits = 32,                                                        \
				  .fitted = true,                                                        \
				  .seed = 1,                                                             \
				  .flush_rows = 8192,                                                    \
				  .effort = 1})

static inline PfoOptions
pfo_options(const PfoIndex *index)
{
	return index->rel->rd_options ? *(PfoOptions *) index->rel->rd_options
								  : PFO_DEFAULT_OPTIONS;
}

#endif
