/*
 * The text forms:
 *
 *   dense   numbers in [], {} or () or bare, parted by commas or else by spaces
 *   sparse  {index:number,...}/dimensions
 *   ball    <vector,radius>
 *
 * A number may stand in double quotes, which is how some drivers write a list. So
 * may a whole vector in brackets, after a CSV or JSON writer has quoted it twice.
 * The work and the memory are bounded by the limits on a vector, however many
 * elements the text goes on to hold.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "core/memory.h"
#include "types/decimal.h"
#include "types/elements.h"
#include "types/parse.h"

#define UTF8_ELLIPSIS "\xe2\x80\xa6"

/* An index or a size with more digits than this is not worth repeating in an error. */
#define MAX_INTEGER_DIGITS 18

typedef struct Parser
{
	const char *at;
	PfoProblem *problem;
} Parser;

typedef struct Brackets
{
	char open;
	char close;
	const char *after_element; /* what is expected there */
} Brackets;

static bool
fail(Parser *parser, PfoProblemKind kind, int64_t number, int64_t limit)
{
	pfo_refuse(parser->problem, kind, number, limit);
	parser->problem->at = parser->at;
	return false;
}

static bool
looking_at(const char *text, const char *word)
{
	return strncasecmp(text, word, strlen(word)) == 0;
}

/* What str() and repr() make of the numbers and arrays of NumPy and its kin. */
static bool
looking_at_python(const char *text)
{
	static const char *const starts[] = {"np.",		  "numpy.",		"array(",	"tensor(",
										 "tf.tensor", "<tf.tensor", "decimal(", NULL};

	for (const char *const *start = starts; *start != NULL; start++)
		if (looking_at(text, *start))
			return true;
	return false;
}

/* These are the likelier causes wherever they stand, so they are named first. */
static bool
fail_expecting(Parser *parser, const char *expected)
{
	if (looking_at(parser->at, "..") || looking_at(parser->at, UTF8_ELLIPSIS))
		return fail(parser, PFO_SHORTENED, 0, 0);
	if (looking_at_python(parser->at))
		return fail(parser, PFO_PYTHON_OBJECT, 0, 0);

	/* Point at the typeset minus of an exponent, not at its "e". */
	if (looking_at(parser->at, "e") && (unsigned char) parser->at[1] > 0x7f)
		parser->at++;
	fail(parser, PFO_UNEXPECTED, 0, 0);
	parser->problem->expected = expected;
	return false;
}

static inline void
skip_spaces(Parser *parser)
{
	while (*parser->at == ' ' || (*parser->at >= '\t' && *parser->at <= '\r'))
		parser->at++;
}

/* Passes over the character, and the spaces after it, if it comes next. */
static inline bool
accept(Parser *parser, char c)
{
	if (*parser->at != c)
		return false;
	parser->at++;
	skip_spaces(parser);
	return true;
}

static bool
expect(Parser *parser, char c, const char *expected)
{
	skip_spaces(parser);
	return accept(parser, c) || fail_expecting(parser, expected);
}

/* Says what stands in the place of an element, given that it is no number. */
static bool
fail_element(Parser *parser, int place)
{
	const char *word = parser->at + (*parser->at == '-' || *parser->at == '+');

	if (looking_at(word, "nan"))
		return fail(parser, PFO_NAN_ELEMENT, place, 0);
	if (looking_at(word, "inf"))
		return fail(parser, PFO_INFINITE_ELEMENT, place, 0);
	if (looking_at(parser->at, "null") || looking_at(parser->at, "none"))
		return fail(parser, PFO_NULL_ELEMENT, place, 0);
	if (*parser->at == '[' || *parser->at == '{' || *parser->at == '(')
		return fail(parser, PFO_NESTED, place, 0);
	return fail_expecting(parser, "a number");
}

static inline bool
parse_element(Parser *parser, int place, float *value)
{
	bool quoted = accept(parser, '"');
	const char *end = pfo_scan_decimal(parser->at, value);

	if (end == NULL)
		return fail_element(parser, place);
	if (isinf(*value))
		return fail(parser, PFO_HUGE_ELEMENT, place, 0);
	parser->at = end;
	if (quoted)
	{
		if (*parser->at != '"')
			return fail_expecting(parser, "a closing quote");
		parser->at++;
	}
	return true;
}

/* Room for the items in the text, at so many bytes each, up to a limit. */
static int
room_for(const char *text, size_t least_bytes, int limit)
{
	return (int) (strnlen(text, least_bytes * (limit - 1)) / least_bytes) + 1;
}

static const Brackets *
open_brackets(Parser *parser)
{
	static const Brackets pairs[] = {{'[', ']', "\",\" or \"]\""},
									 {'{', '}', "\",\" or \"}\""},
									 {'(', ')', "\",\" or \")\""},
									 {'\0', '\0', "\",\" or the end of the text"}};
	const Brackets *pair = pairs;

	while (pair->open != '\0' && !accept(parser, pair->open))
		pair++;
	return pair;
}

/*
 * Passes over the separator before the next element. The first separator, ','
 * or ' ', is the only one allowed: "1,5 2,5" must not be read as four numbers.
 */
static inline bool
parse_separator(Parser *parser, const Brackets *brackets, bool spaced, char *separator)
{
	char found = *parser->at;
	float ignored;

	if (found == ';')
		return fail(parser, *separator ? PFO_MIXED_SEPARATORS : PFO_SEMICOLON, 0, 0);
	if (found != ',')
	{
		/* After commas, only a number shows that a space was meant to separate. */
		if (!spaced || found == '\0' ||
			(*separator == ',' && pfo_scan_decimal(parser->at, &ignored) == NULL))
			return fail_expecting(parser, brackets->after_element);
		found = ' ';
	}
	if (*separator != '\0' && *separator != found)
		return fail(parser, PFO_MIXED_SEPARATORS, 0, 0);
	*separator = found;
	accept(parser, ',');
	return true;
}

static bool
parse_dense(Parser *parser, PfoVector *vector)
{
	const Brackets *brackets = open_brackets(parser);
	float *values = pfo_alloc(room_for(parser->at, 2, PFO_MAX_DIMS) * sizeof(float));
	char separator = '\0';
	int count = 0;

	for (;;)
	{
		float value;

		if (!parse_element(parser, count + 1, &value))
			return false;
		if (count == PFO_MAX_DIMS)
			return pfo_refuse(parser->problem, PFO_TOO_MANY_DIMS, count + 1,
							  PFO_MAX_DIMS);
		values[count++] = value;

		const char *end = parser->at;

		skip_spaces(parser);
		if (*parser->at == brackets->close)
			break;
		if (!parse_separator(parser, brackets, parser->at != end, &separator))
			return false;
	}
	if (brackets->close != '\0')
		parser->at++;
	*vector = (PfoVector){count, count, NULL, values};
	return true;
}

static bool
parse_integer(Parser *parser, const char *expected, int64_t *value)
{
	bool negative = *parser->at == '-';
	const char *digits = parser->at + (negative || *parser->at == '+');
	int length = 0;

	*value = 0;
	for (; pfo_is_digit(digits[length]) && length < MAX_INTEGER_DIGITS; length++)
		*value = *value * 10 + (digits[length] - '0');
	if (length == 0 || pfo_is_digit(digits[length]))
		return fail_expecting(parser, expected);
	if (negative)
		*value = -*value;
	parser->at = digits + length;
	return true;
}

static bool
parse_entries(Parser *parser, PfoWrittenEntry *entries, int *count)
{
	int nonzeros = 0;

	if (accept(parser, '}'))
		return true;
	do
	{
		PfoWrittenEntry entry;

		if (!parse_integer(parser, "an index", &entry.index) ||
			!expect(parser, ':', "\":\"") ||
			!parse_element(parser, *count + 1, &entry.value))
			return false;
		nonzeros += entry.value != 0;
		if (nonzeros > PFO_MAX_NONZEROS)
			return pfo_refuse(parser->problem, PFO_TOO_MANY_NONZEROS, nonzeros,
							  PFO_MAX_NONZEROS);
		if (*count == PFO_MAX_WRITTEN_ENTRIES)
			return pfo_refuse(parser->problem, PFO_TOO_MANY_ENTRIES, *count + 1,
							  PFO_MAX_WRITTEN_ENTRIES);
		entries[(*count)++] = entry;
		skip_spaces(parser);
	} while (accept(parser, ','));
	return expect(parser, '}', "\",\" or \"}\"");
}

static bool
parse_sparse(Parser *parser, PfoVector *vector)
{
	if (!expect(parser, '{', "\"{\""))
		return false;

	PfoWrittenEntry *entries = pfo_alloc(
		room_for(parser->at, 4, PFO_MAX_WRITTEN_ENTRIES) * sizeof(PfoWrittenEntry));
	int count = 0;
	int64_t dims;
	bool fine = parse_entries(parser, entries, &count) &&
				expect(parser, '/', "\"/\" and the number of dimensions") &&
				parse_integer(parser, "the number of dimensions", &dims) &&
				pfo_collect_entries(entries, count, dims, vector, parser->problem);

	pfo_free(entries);
	return fine;
}

/* Quotes count as the vector's, not its first number's, if a bracket follows them. */
static bool
parse_vector(Parser *parser, bool sparse, PfoVector *vector)
{
	const char *quotes = parser->at;
	size_t count = strspn(quotes, "\"'");

	if (strspn(quotes + count, "[{(") == 0)
		count = 0;
	parser->at += count;
	if (!(sparse ? parse_sparse(parser, vector) : parse_dense(parser, vector)))
		return false;
	while (count > 0)
		if (!accept(parser, quotes[--count]))
			return fail_expecting(parser, "a closing quote");
	return true;
}

static bool
parse_radius(Parser *parser, double *radius)
{
	char *end;

	*radius = strtod(parser->at, &end);
	if (end == parser->at)
		return fail_expecting(parser, "the radius");
	if (isnan(*radius))
		return fail(parser, PFO_NAN_RADIUS, 0, 0);
	parser->at = end;
	return true;
}

bool
pfo_parse_text(const char *text, bool sparse, PfoVector *vector, double *radius,
			   PfoProblem *problem)
{
	Parser parser = {text, problem};

	skip_spaces(&parser);
	if (radius != NULL && !expect(&parser, '<', "\"<\""))
		return false;
	if (!parse_vector(&parser, sparse, vector))
		return false;
	if (radius != NULL &&
		!(expect(&parser, ',', "\",\" and the radius") && parse_radius(&parser, radius) &&
		  expect(&parser, '>', "\">\"")))
		return false;
	skip_spaces(&parser);
	return *parser.at == '\0' || fail_expecting(&parser, "the end of the text");
}
