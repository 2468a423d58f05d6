/*
 * Words a problem for the user: the cause in the message, the place in the
 * detail, the way out in the hint. Only a few characters of the input are shown.
 */
#include "postgres.h"

#include "mb/pg_wchar.h"

#include "types/compat.h"
#include "types/elements.h"
#include "types/report.h"

#define EXCERPT_BYTES 20

typedef struct Wording
{
	int sqlstate;
	const char *cause;
	const char *hint;
} Wording;

static Wording
bad_text(const char *cause, const char *hint)
{
	return (Wording){ERRCODE_INVALID_TEXT_REPRESENTATION, cause, hint};
}

static Wording
saying(int sqlstate, const char *cause)
{
	return (Wording){sqlstate, cause, NULL};
}

/* Characters that text picks up from web pages, word processors and spreadsheets. */
static const struct
{
	pg_wchar code;
	char plain; /* what to write instead, if anything */
	const char *name;
} lookalikes[] = {
	{0x00a0, ' ', "a no-break space"},	   {0x2009, ' ', "a thin space"},
	{0x200b, 0, "a zero-width space"},	   {0x2013, '-', "an en dash"},
	{0x201c, 0, "a curly quote"},		   {0x202f, ' ', "a narrow no-break space"},
	{0x2212, '-', "a typeset minus sign"}, {0xfeff, 0, "a byte-order mark"},
	{0xff0c, ',', "a full-width comma"}};

/* Zero if that would take a conversion, which could raise an error of its own. */
static pg_wchar
code_point(const char *at)
{
	if (GetDatabaseEncoding() == PG_UTF8 &&
		pg_encoding_verifymbchar(PG_UTF8, at, (int) strnlen(at, MAX_MULTIBYTE_CHAR_LEN)) >
			0)
		return utf8_to_unicode((const unsigned char *) at);
	return GetDatabaseEncoding() == PG_LATIN1 ? (unsigned char) *at : 0;
}

static Wording
word_unexpected(const PfoProblem *problem)
{
	pg_wchar code = code_point(problem->at);

	for (size_t i = 0; i < lengthof(lookalikes); i++)
		if (lookalikes[i].code == code)
			return bad_text(psprintf("expected %s, not %s (U+%04X)", problem->expected,
									 lookalikes[i].name, code),
							lookalikes[i].plain != '\0'
								? psprintf("Replace it with \"%c\".", lookalikes[i].plain)
								: "Remove it.");
	return bad_text(psprintf("expected %s", problem->expected), NULL);
}

static Wording
word_problem(const PfoProblem *problem)
{
	static const char *const separators =
		"Decimal commas are not read. Write decimal points, and separate all elements by commas or all by spaces.";
	long long number = problem->number;
	long long limit = problem->limit;

	switch (problem->kind)
	{
		case PFO_FINE:
			break;
		case PFO_UNEXPECTED:
			return word_unexpected(problem);
		case PFO_SHORTENED:
			return bad_text(
				"the text was shortened when it was printed",
				"Send every element. In NumPy or PyTorch, call tolist() first.");
		case PFO_MIXED_SEPARATORS:
			return bad_text("the separators are mixed", separators);
		case PFO_SEMICOLON:
			return bad_text("a semicolon is not a separator", separators);
		case PFO_NESTED:
			return bad_text(
				"the list is nested",
				"A vector is a flat list. If this is a batch, send one of its rows.");
		case PFO_PYTHON_OBJECT:
			return bad_text(
				"the text is the printed form of a Python object",
				"Send plain numbers: call tolist() on an array or tensor, or float() on each element.");
		case PFO_NULL_ELEMENT:
			return saying(ERRCODE_NULL_VALUE_NOT_ALLOWED,
						  psprintf("element %lld is NULL", number));
		case PFO_NAN_ELEMENT:
			return saying(ERRCODE_DATA_EXCEPTION,
						  psprintf("element %lld is NaN", number));
		case PFO_INFINITE_ELEMENT:
			return saying(ERRCODE_DATA_EXCEPTION,
						  psprintf("element %lld is infinite", number));
		case PFO_HUGE_ELEMENT:
			return saying(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE,
						  psprintf("element %lld is out of range for type real", number));
		case PFO_NO_DIMS:
			return saying(ERRCODE_DATA_EXCEPTION, "there must be at least 1 dimension");
		case PFO_TOO_MANY_DIMS:
			return saying(ERRCODE_PROGRAM_LIMIT_EXCEEDED,
						  psprintf("there can be at most %lld dimensions", limit));
		case PFO_TOO_MANY_NONZEROS:
			return saying(ERRCODE_PROGRAM_LIMIT_EXCEEDED,
						  psprintf("there can be at most %lld non-zero elements", limit));
		case PFO_TOO_MANY_ENTRIES:
			return saying(
				ERRCODE_PROGRAM_LIMIT_EXCEEDED,
				psprintf("there can be at most %lld entries, zeros included", limit));
		case PFO_INDEX_OUTSIDE:
			return saying(
				ERRCODE_DATA_EXCEPTION,
				psprintf("index %lld is out of range, as indices run from 1 to %lld",
						 number, limit));
		case PFO_INDEX_REPEATED:
			return saying(ERRCODE_DATA_EXCEPTION,
						  psprintf("index %lld is repeated", number));
		case PFO_WRONG_LENGTH:
			return saying(ERRCODE_INVALID_BINARY_REPRESENTATION,
						  psprintf("the binary form has %lld bytes where %lld are needed",
								   number, limit));
		case PFO_RESERVED_FIELD:
			return saying(
				ERRCODE_INVALID_BINARY_REPRESENTATION,
				psprintf("the binary form has %lld in a field that must be zero",
						 number));
		case PFO_BINARY_ARRAY:
			return (Wording){
				ERRCODE_INVALID_BINARY_REPRESENTATION,
				"this is the binary form of an array",
				"Binary COPY converts no types. Use text COPY or INSERT, or send the vector's own binary form."};
		case PFO_NAN_RADIUS:
			return saying(ERRCODE_INVALID_PARAMETER_VALUE, "the radius is NaN");
	}
	elog(ERROR, "unrecognized vector problem: %d", (int) problem->kind);
	pg_unreachable();
}

/* The parsers pass over ASCII only, so bytes before the place are characters. */
static int
errdetail_place(const char *text, const char *at)
{
	long long place = at - text + 1;

	if (*at == '\0')
		return errdetail("The text ends after %lld characters.", place - 1);

	int shown = pg_mbcliplen(
		at, (int) strnlen(at, EXCERPT_BYTES + MAX_MULTIBYTE_CHAR_LEN), EXCERPT_BYTES);

	/* A no-break space or a typeset minus would look innocent. */
	if (IS_HIGHBIT_SET(*at))
		return errdetail("At character %lld, which is not ASCII: \"%.*s\".", place, shown,
						 at);
	return errdetail("At character %lld: \"%.*s\".", place, shown, at);
}

void
pfo_report(const PfoProblem *problem, const char *type, const char *text, Node *context)
{
	Wording wording = word_problem(problem);

	errsave(context, errcode(wording.sqlstate),
			errmsg("invalid %s: %s", type, wording.cause),
			text != NULL && problem->at != NULL ? errdetail_place(text, problem->at) : 0,
			wording.hint != NULL ? errhint("%s", wording.hint) : 0);
}

bool
pfo_check_typmod(int32 dims, int32 typmod, Node *context)
{
	if (typmod < 0 || dims == typmod)
		return true;
	errsave(context, errcode(ERRCODE_DATA_EXCEPTION),
			errmsg("expected %d dimensions, not %d", typmod, dims));
	return false;
}

void
pfo_report_different_dims(int32 left, int32 right)
{
	ereport(ERROR, errcode(ERRCODE_DATA_EXCEPTION),
			errmsg("vectors have different dimensions: %d and %d", left, right));
}

void
pfo_require_finite(PfoVector vector)
{
	PfoProblem problem;

	if (!pfo_check_finite(vector.values, vector.count, &problem))
		pfo_report(&problem, "vector", NULL, NULL);
}
