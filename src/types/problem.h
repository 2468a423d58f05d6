/*
 * What can be wrong with a vector from outside. The parsers describe a problem
 * in this form and leave the wording to report.c, so that they need no server
 * and can be fuzzed alone.
 */
#ifndef PFO_TYPES_PROBLEM_H
#define PFO_TYPES_PROBLEM_H

#include <stdbool.h>
#include <stdint.h>

typedef enum PfoProblemKind
{
	PFO_FINE,

	/* In the syntax of a text form. */
	PFO_UNEXPECTED, /* "expected" says what should be there */
	PFO_SHORTENED,
	PFO_MIXED_SEPARATORS,
	PFO_SEMICOLON,
	PFO_NESTED,
	PFO_PYTHON_OBJECT,

	/* In the element whose place, from 1, is "number". */
	PFO_NULL_ELEMENT,
	PFO_NAN_ELEMENT,
	PFO_INFINITE_ELEMENT,
	PFO_HUGE_ELEMENT,

	/* In the size. */
	PFO_NO_DIMS,
	PFO_TOO_MANY_DIMS,	   /* more than "limit" */
	PFO_TOO_MANY_NONZEROS, /* more than "limit" */
	PFO_TOO_MANY_ENTRIES,  /* more than "limit", zeros included */

	/* In the sparse index "number", counted from 1. */
	PFO_INDEX_OUTSIDE, /* of 1 to "limit" */
	PFO_INDEX_REPEATED,

	/* In a binary form. */
	PFO_WRONG_LENGTH, /* "number" bytes where "limit" are needed */
	PFO_RESERVED_FIELD,
	PFO_BINARY_ARRAY,

	PFO_NAN_RADIUS
} PfoProblemKind;

typedef struct PfoProblem
{
	PfoProblemKind kind;
	const char *at; /* the place in a text form, or NULL */
	const char *expected;
	int64_t number;
	int64_t limit;
} PfoProblem;

/* Records a problem, and returns false for the caller to pass on. */
static inline bool
pfo_refuse(PfoProblem *problem, PfoProblemKind kind, int64_t number, int64_t limit)
{
	*problem = (PfoProblem){.kind = kind, .number = number, .limit = limit};
	return false;
}

#endif
