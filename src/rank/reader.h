/*
 * The one place that reads a table's rows and computes their exact distances. It takes
 * several at a time, so that their loads from disk and from memory overlap.
 */
#ifndef PFO_RANK_READER_H
#define PFO_RANK_READER_H

#include "access/genam.h"
#include "nodes/execnodes.h"

#include "rank/toast.h"
#include "search/request.h"
#include "types/detoast.h"

/* A visible row that has passed its owner's tests. */
typedef struct PfoRow
{
	double distance;
	ItemPointerData tid; /* the root of its HOT chain, as an index has it */
	bool null;			 /* its distance */
	HeapTuple tuple;	 /* the columns that the owner needs, if they were kept */
	PfoDetoasted detoasted;
} PfoRow;

/*
 * Judges the row in the slot, before its vector is read. Rows come in no order, a row may
 * come again, and one that passes may never be returned. Row security may hide it.
 */
typedef bool (*PfoRowTest)(TupleTableSlot *slot, void *owner);

/* The same once its distance is known. The indexed value is detoasted, or 0 for NULL. */
typedef bool (*PfoMeasuredTest)(TupleTableSlot *slot, const PfoRow *row, Datum value,
								void *owner);

/* It gets a row that lasts only for the call, unless pfo_reader_keep() copies it. */
typedef void (*PfoRowSink)(PfoRow *row, void *argument);

typedef struct PfoReader
{
	/* Set by the owner, with the rest zeroed. */
	Relation heap;
	Relation index;
	Snapshot mvcc;
	TupleTableSlot *slot; /* of the table's kind */
	PfoRowTest test;	  /* either may be NULL */
	PfoMeasuredTest measured_test;
	void *owner;
	bool keeps_tuples;
	Bitmapset *columns; /* those to keep, numbered as by pull_varattnos() */
	bool keeps_values;	/* the owner may detoast the vector again */

	/* Set for each run. With no function there is no distance. */
	FmgrInfo *distance;
	Oid collation;
	Datum query; /* detoasted, or 0 for NULL */
	PfoCounters *counters;
	PfoRowSink sink;
	void *sink_argument;

	struct IndexFetchTableData *fetch;
	PfoToast *toast; /* NULL until it is needed */
	MemoryContext row_context;
	ExprState *expression; /* for an index on one */
	EState *state;
	BlockNumber block; /* of the latest fetch */
	bool rejects;	   /* the first test has rejected a row */
} PfoReader;

extern void pfo_reader_begin(PfoReader *reader);
extern void pfo_reader_end(PfoReader *reader);

/* Drops its pins on the TOAST table, and if asked the memory for reading that too. */
extern void pfo_reader_rest(PfoReader *reader, bool closes);

/* Reads up to PFO_READ_AHEAD rows, and gives the sink those that pass, in any order. */
extern void pfo_reader_read(PfoReader *reader, const ItemPointerData *tids, int count);

/* Its three steps, for one row. The first puts any visible version in the slot. */
extern bool pfo_reader_fetch(PfoReader *reader, ItemPointerData root);
extern bool pfo_reader_test(PfoReader *reader);
extern void pfo_reader_measure(PfoReader *reader, ItemPointerData root);

/* For a sink: the slot's row, with NULL in the columns that the owner does not need. */
extern HeapTuple pfo_reader_copy_columns(const PfoReader *reader);

/* For a sink: a copy of its row, and if "whole" of the columns that the owner needs. */
extern PfoRow *pfo_reader_keep(PfoReader *reader, const PfoRow *row, bool whole);
extern void pfo_row_free(PfoRow *row);

/* Puts a row back in the slot, fetching it only if its tuple was not kept. */
extern bool pfo_reader_restore(PfoReader *reader, const PfoRow *row);

/*
 * For a row that the executor has fetched by itself. That would pass over it in silence
 * if old_snapshot_threshold had let it be removed while it waited in the scan.
 */
extern void pfo_reader_confirm(PfoReader *reader, ItemPointerData root);

#endif
