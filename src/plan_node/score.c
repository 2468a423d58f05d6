/*
 * Takes a score apart into steps, and follows ranges of distances through them. It uses
 * C's arithmetic, because SQL's raises errors for distances that no row may have.
 */
#include "postgres.h"

#include <math.h>

#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "plan_node/score.h"
#include "types/opclass.h"

/* Covers a step's rounding. The coarsest, from real to numeric, keeps 6 digits. */
#define SLACK 1e-5

/* sinh() of this is about the largest double. */
#define FARTHEST 700.0
#define BISECTIONS 40

/* With x for the inner expression, and c for the constant. */
typedef enum Kind
{
	NO_STEP,
	CAST,
	NEGATE,
	ROOT,
	LN,
	LOG10,
	EXP,
	ROUND,		   /* to c digits, or to none */
	ROUND_TO_TYPE, /* a cast to numeric(p, s), with its modifier as c */
	ADD,
	SUBTRACT,
	SUBTRACT_FROM, /* c - x */
	MULTIPLY,
	DIVIDE,
	DIVIDE_INTO, /* c / x */
	POWER,
	EXPONENT /* c ^ x */
} Kind;

typedef struct Step
{
	Kind kind;
	Expr *constant; /* or NULL */
	double value;
} Step;

typedef struct Range
{
	double least;
	double most;
} Range;

#define ARITHMETIC(name, numeric_name, first, second)                                    \
	{F_FLOAT8##name, first, second}, {F_FLOAT4##name, first, second},                    \
		{F_FLOAT48##name, first, second}, {F_FLOAT84##name, first, second},              \
	{                                                                                    \
		F_NUMERIC_##numeric_name, first, second                                          \
	}

static const struct
{
	Oid function;
	Kind first; /* if x is its first argument */
	Kind second;
} functions[] = {ARITHMETIC(MI, SUB, SUBTRACT, SUBTRACT_FROM),
				 ARITHMETIC(PL, ADD, ADD, ADD),
				 ARITHMETIC(MUL, MUL, MULTIPLY, MULTIPLY),
				 ARITHMETIC(DIV, DIV, DIVIDE, DIVIDE_INTO),
				 {F_FLOAT8UM, NEGATE},
				 {F_FLOAT4UM, NEGATE},
				 {F_NUMERIC_UMINUS, NEGATE},
				 {F_FLOAT8_FLOAT4, CAST},
				 {F_FLOAT4_FLOAT8, CAST},
				 {F_FLOAT8_NUMERIC, CAST},
				 {F_FLOAT4_NUMERIC, CAST},
				 {F_NUMERIC_FLOAT8, CAST},
				 {F_NUMERIC_FLOAT4, CAST},
				 {F_NUMERIC_NUMERIC_INT4, ROUND_TO_TYPE},
				 {F_ROUND_NUMERIC_INT4, ROUND},
				 {F_ROUND_NUMERIC, ROUND},
				 {F_ROUND_FLOAT8, ROUND},
				 {F_SQRT_FLOAT8, ROOT},
				 {F_DSQRT, ROOT},
				 {F_LN_FLOAT8, LN},
				 {F_LOG_FLOAT8, LOG10},
				 {F_LOG10_FLOAT8, LOG10},
				 {F_EXP_FLOAT8, EXP},
				 {F_DPOW, POWER, EXPONENT},
				 {F_POW_FLOAT8_FLOAT8, POWER, EXPONENT},
				 {F_POWER_FLOAT8_FLOAT8, POWER, EXPONENT}};

bool
pfo_evaluate_number(const PfoIndexed *indexed, Expr *constant, double *number)
{
	Datum value;

	if (!indexed->evaluate(constant, &value, indexed->argument))
		return false;
	switch (getBaseType(exprType((Node *) constant)))
	{
		case FLOAT8OID:
			*number = DatumGetFloat8(value);
			return true;
		case FLOAT4OID:
			*number = DatumGetFloat4(value);
			return true;
		case INT4OID:
			*number = DatumGetInt32(value);
			return true;
		case NUMERICOID:
			*number =
				DatumGetFloat8(DirectFunctionCall1(numeric_float8_no_overflow, value));
			return true;
		default:
			*number = NAN;
			return true;
	}
}

static bool
evaluate_literal(Expr *constant, Datum *value, void *unused)
{
	*value = castNode(Const, constant)->constvalue;
	return !castNode(Const, constant)->constisnull;
}

static PfoIndexed
for_literals(const PfoIndexed *indexed)
{
	return (PfoIndexed){indexed->index, .evaluate = evaluate_literal};
}

static bool
adds_zero(const PfoIndexed *indexed, const Step *step)
{
	PfoIndexed literals = for_literals(indexed);
	double number;

	return step->kind == ADD && IsA(step->constant, Const) &&
		   pfo_evaluate_number(&literals, step->constant, &number) && number == 0;
}

static bool
parse_distance(const PfoIndexed *indexed, OpExpr *call, PfoScore *score)
{
	for (int side = 0; list_length(call->args) == 2 && side < 2; side++)
	{
		Expr *value = list_nth(call->args, side);
		Expr *query = list_nth(call->args, 1 - side);
		Oid operator;

		if (!pfo_is_column(indexed, 0, value))
			continue;
		operator= side == 0 ? call->opno : get_commutator(call->opno);
		if (OidIsValid(
				get_op_opfamily_sortfamily(operator, indexed->index->rd_opfamily[0])) &&
			pfo_is_constant(indexed, query))
		{
			*score = (PfoScore){call, operator, value, query, NIL};
			return true;
		}
	}
	return false;
}

static bool
parse_step(const PfoIndexed *indexed, Oid function, List *arguments, PfoScore *score)
{
	size_t place = 0;
	int side;
	Step *step;

	while (place < lengthof(functions) && functions[place].function != function)
		place++;
	if (place == lengthof(functions))
		return false;
	side = list_length(arguments) == 2 && pfo_is_constant(indexed, linitial(arguments));
	step = palloc0(sizeof(Step));
	step->kind = side == 0 ? functions[place].first : functions[place].second;
	step->constant = list_length(arguments) == 2 ? list_nth(arguments, 1 - side) : NULL;
	if (step->kind == NO_STEP ||
		(step->constant &&
		 (!pfo_is_constant(indexed, step->constant) || adds_zero(indexed, step))) ||
		!pfo_score_parse(indexed, list_nth(arguments, side), score))
		return false;
	score->steps = lappend(score->steps, step);
	return true;
}

bool
pfo_score_parse(const PfoIndexed *indexed, void *expression, PfoScore *score)
{
	Node *node = pfo_unlabelled(expression);

	check_stack_depth();
	if (IsA(node, FuncExpr))
		return parse_step(indexed, castNode(FuncExpr, node)->funcid,
						  castNode(FuncExpr, node)->args, score);
	if (!IsA(node, OpExpr))
		return false;
	set_opfuncid((OpExpr *) node);
	return parse_distance(indexed, (OpExpr *) node, score) ||
		   parse_step(indexed, castNode(OpExpr, node)->opfuncid,
					  castNode(OpExpr, node)->args, score);
}

static int
sign(double number)
{
	return (number > 0) - (number < 0);
}

static int
step_direction(const Step *step, Range range)
{
	if (!isfinite(step->value))
		return 0;
	switch (step->kind)
	{
		case NEGATE:
		case SUBTRACT_FROM:
			return -1;
		case MULTIPLY:
		case DIVIDE:
			return sign(step->value);
		case DIVIDE_INTO:
			return range.least >= 0 || range.most <= 0 ? -sign(step->value) : 0;
		case POWER:
			return range.least >= 0 ? sign(step->value) : 0;
		case EXPONENT:
			return step->value > 0 ? sign(step->value - 1) : 0;
		default:
			return 1;
	}
}

static double
apply(const Step *step, double x)
{
	switch (step->kind)
	{
		case NEGATE:
			return -x;
		case ROOT:
			return sqrt(Max(x, 0));
		case LN:
			return log(Max(x, 0));
		case LOG10:
			return log10(Max(x, 0));
		case EXP:
			return exp(x);
		case ADD:
			return x + step->value;
		case SUBTRACT:
			return x - step->value;
		case SUBTRACT_FROM:
			return step->value - x;
		case MULTIPLY:
			return x * step->value;
		case DIVIDE:
			return x / step->value;
		case DIVIDE_INTO:
			return step->value / x;
		case POWER:
			return pow(x, step->value);
		case EXPONENT:
			return pow(step->value, x);
		default:
			return x;
	}
}

/* The most that a step moves a value by rounding it on purpose. */
static double
quantum(const Step *step)
{
	int modifier;

	if (step->kind == ROUND)
		return pow(10, -step->value);
	if (step->kind != ROUND_TO_TYPE || step->value < VARHDRSZ)
		return 0;

	/* Its scale is a signed number in the low 11 bits. */
	modifier = (int) step->value - VARHDRSZ;
	return pow(10, -(((modifier & 0x7ff) ^ 0x400) - 0x400));
}

/* Moves an end of a range outwards, but not past zero: rounding keeps a sign. */
static double
loosen(double end, double outwards, double quantum)
{
	double moved = end + outwards * (quantum + (isfinite(end) ? fabs(end) * SLACK : 0));

	return end * outwards <= 0 && moved * outwards > 0 ? 0 : moved;
}

/* Turns a range of distances into one that holds their scores. Returns the direction. */
static int
follow(const PfoScore *score, Range *range)
{
	int direction = 1;
	ListCell *cell;

	foreach (cell, score->steps)
	{
		const Step *step = lfirst(cell);
		int own = step_direction(step, *range);

		/* A zero at an end has the sign of the inside, for a division by it. */
		double first = apply(step, range->least == 0 ? 0.0 : range->least);
		double last = apply(step, range->most == 0 ? -0.0 : range->most);

		direction *= own;
		range->least = loosen(own > 0 ? first : last, -1, quantum(step));
		range->most = loosen(own > 0 ? last : first, 1, quantum(step));
		if (direction == 0 || !(range->least <= range->most))
			return 0;
	}
	return direction;
}

static bool
can_be_negative(const PfoIndexed *indexed)
{
	return pfo_opclass(indexed->index)->metric == PFO_IP;
}

int
pfo_score_direction(const PfoIndexed *indexed, const PfoScore *score)
{
	Range range = {-INFINITY, INFINITY};
	ListCell *cell;

	if (score->steps == NIL)
		return 1;
	foreach (cell, score->steps)
	{
		Step *step = lfirst(cell);

		if (step->constant && !pfo_evaluate_number(indexed, step->constant, &step->value))
			return 0;
	}
	if (!can_be_negative(indexed))
		range.least = 0;
	return follow(score, &range);
}

bool
pfo_score_is_fixed(const PfoScore *score)
{
	ListCell *cell;

	foreach (cell, score->steps)
	{
		const Step *step = lfirst(cell);

		if (step->constant && !IsA(step->constant, Const))
			return false;
	}
	return true;
}

bool
pfo_score_may_run(const PfoIndexed *indexed, const PfoScore *score, int direction)
{
	PfoIndexed literals = for_literals(indexed);

	return !pfo_score_is_fixed(score) ||
		   pfo_score_direction(&literals, score) == direction;
}

static bool
is_beyond(const PfoScore *score, int direction, double limit, double distance)
{
	Range range = {distance, distance};

	return follow(score, &range) == direction &&
		   (direction > 0 ? range.least > limit : range.most < limit);
}

double
pfo_score_reach(const PfoIndexed *indexed, const PfoScore *score, int direction,
				double limit)
{
	double inside = can_be_negative(indexed) ? -FARTHEST : 0;
	double outside = FARTHEST;

	if (score->steps == NIL)
		return limit;
	if (!is_beyond(score, direction, limit, sinh(outside)))
		return INFINITY;
	for (int i = 0; i < BISECTIONS; i++)
	{
		double middle = (inside + outside) / 2;

		if (is_beyond(score, direction, limit, sinh(middle)))
			outside = middle;
		else
			inside = middle;
	}
	return sinh(outside);
}
