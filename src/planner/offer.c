/*
 * Matches a query's sort keys and clauses to an index.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/stratnum.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "utils/lsyscache.h"
#include "utils/typcache.h"

#include "plan_node/bounds.h"
#include "plan_node/clauses.h"
#include "planner/cost.h"
#include "planner/offer.h"
#include "types/compat.h"

/* The sort keys that can be computed from these columns, up to the first that cannot. */
static PfoOffer
find_keys(PlannerInfo *root, Relids relids, List *columns, bool all)
{
	PfoOffer offer = {0};
	PfoPlan *plan = &offer.plan;
	ListCell *cell;

	foreach (cell, root->query_pathkeys)
	{
		PathKey *key = lfirst(cell);
		EquivalenceMember *member =
			key->pk_eclass->ec_has_volatile
				? NULL
				: find_computable_ec_member(root, key->pk_eclass, columns, relids, false);
		Oid operator;

		if (!member || contain_subplans((Node *) member->em_expr) ||
			expression_returns_set((Node *) member->em_expr) ||
			contain_agg_clause((Node *) member->em_expr) ||
			contain_window_function((Node *) member->em_expr))
			break;
		operator= get_opfamily_member(key->pk_opfamily, member->em_datatype,
									  member->em_datatype, PFO_PATHKEY_STRATEGY(key));
		if (!OidIsValid(operator))
			break;
		if (plan->keys == NIL)
			plan->descending = PFO_PATHKEY_STRATEGY(key) == BTGreaterStrategyNumber;
		plan->keys = lappend(plan->keys, member->em_expr);
		plan->operators = lappend_oid(plan->operators, operator);
		plan->collations = lappend_oid(plan->collations, key->pk_eclass->ec_collation);
		plan->nulls_first = lappend_int(plan->nulls_first, key->pk_nulls_first);
		offer.pathkeys = lappend(offer.pathkeys, key);
		if (!all)
			break;
	}
	return offer;
}

static bool
ranks_by_index(const PfoIndexed *indexed, const PfoPlan *plan, PfoScore *score)
{
	const TypeCacheEntry *type;

	if (!pfo_score_parse(indexed, linitial(plan->keys), score))
		return false;
	type = lookup_type_cache(exprType(linitial(plan->keys)),
							 TYPECACHE_LT_OPR | TYPECACHE_GT_OPR);
	return linitial_oid(plan->operators) ==
			   (plan->descending ? type->gt_opr : type->lt_opr) &&
		   pfo_score_may_run(indexed, score, plan->descending ? -1 : 1);
}

static bool
has_volatile_subplan(Node *node, void *root)
{
	if (!node)
		return false;
	if (IsA(node, SubPlan))
	{
		const PlannerInfo *own = list_nth(((PlannerInfo *) root)->glob->subroots,
										  castNode(SubPlan, node)->plan_id - 1);

		if (!own || contain_volatile_functions((Node *) own->parse) ||
			has_volatile_subplan((Node *) own->parse, root))
			return true;
	}
	if (IsA(node, Query))
		return query_tree_walker((Query *) node, has_volatile_subplan, root, 0);
	return expression_tree_walker(node, has_volatile_subplan, root);
}

static bool
contains(Node *node, void *part)
{
	return node && (equal(node, part) || expression_tree_walker(node, contains, part));
}

/* An early clause may run twice for a row, and runs before the distance is known. */
static bool
must_wait(PlannerInfo *root, const PfoIndexed *indexed, const PfoScore *score,
		  Expr *clause)
{
	return contains((Node *) clause, score->distance) ||
		   pfo_bound_parse(indexed, score, clause) ||
		   contain_volatile_functions((Node *) clause) ||
		   has_volatile_subplan((Node *) clause, root);
}

static bool
is_given(const Expr *expression)
{
	return IsA(expression, Const) && !((const Const *) expression)->constisnull;
}

/*
 * False if a ball lies around another vector, since a plain scan of that ball is better.
 * Also if a policy would hold back the clause that proves a partial index's predicate: a
 * sort would compute the index's expression for rows on which it may fail.
 */
static bool
match_clauses(PlannerInfo *root, const PfoIndexed *indexed, const PfoScore *score,
			  List *clauses, PfoOffer *offer)
{
	ListCell *cell;

	foreach (cell, clauses)
	{
		RestrictInfo *info = lfirst(cell);
		const PfoBound *bound;

		if (info->pseudoconstant)
			continue;
		if (offer->index->indpred != NIL &&
			offer->index->indexkeys[0] == InvalidAttrNumber &&
			info->security_level < root->qual_security_level &&
			must_wait(root, indexed, score, info->clause))
			return false;
		bound = pfo_bound_parse(indexed, score, info->clause);
		if (bound && bound->ball && is_given(bound->ball) && is_given(score->query) &&
			!pfo_ball_is_around(indexed, ((Const *) bound->ball)->constvalue,
								((Const *) score->query)->constvalue))
			return false;

		/* A plain scan serves a ball, but not where row security must come first. */
		offer->has_threshold |= bound && (!bound->ball || root->qual_security_level > 0);
		if (pfo_clause_filter(indexed, info->clause))
			offer->served = lappend(offer->served, info);
	}
	return true;
}

static bool
match_index(PlannerInfo *root, IndexOptInfo *index, List *clauses, PfoOffer *offer)
{
	PfoIndexed indexed =
		pfo_indexed(index_open(index->indexoid, NoLock), index->rel->relid);
	PfoScore score;
	bool matches;

	offer->index = index;
	offer->plan.index = index->indexoid;
	matches = ranks_by_index(&indexed, &offer->plan, &score) &&
			  match_clauses(root, &indexed, &score, clauses, offer);
	index_close(indexed.index, NoLock);
	return matches;
}

/* The entries that its filter columns leave. */
static double
entries_left(PlannerInfo *root, const PfoOffer *offer)
{
	return offer->index->tuples * clauselist_selectivity(root, offer->served,
														 (int) offer->index->rel->relid,
														 JOIN_INNER, NULL);
}

PfoOffer *
pfo_make_offer(PlannerInfo *root, RelOptInfo *rel, RelOptInfo *outer, bool whole,
			   List *clauses)
{
	List *columns = outer
						? list_concat_copy(rel->reltarget->exprs, outer->reltarget->exprs)
						: rel->reltarget->exprs;
	PfoOffer keys =
		find_keys(root, outer ? bms_union(rel->relids, outer->relids) : rel->relids,
				  columns, whole);
	PfoOffer *best = NULL;
	ListCell *cell;

	foreach (cell, keys.pathkeys != NIL ? rel->indexlist : NIL)
	{
		IndexOptInfo *index = lfirst(cell);
		PfoOffer offer = keys;

		if (index->amcostestimate != pfo_cost_estimate || index->hypothetical ||
			(index->indpred != NIL && !index->predOK) ||
			!match_index(root, index, clauses, &offer))
			continue;
		if (!best || entries_left(root, &offer) < entries_left(root, best))
			best = memcpy(palloc(sizeof(PfoOffer)), &offer, sizeof(PfoOffer));
	}
	return best;
}

static double
operator_calls(PlannerInfo *root, void *expression)
{
	QualCost cost;

	cost_qual_eval_node(&cost, expression, root);
	return cost.per_tuple /
		   (cpu_operator_cost > 0 ? cpu_operator_cost : DEFAULT_CPU_OPERATOR_COST);
}

PfoPlan
pfo_offer_plan(PlannerInfo *root, const PfoOffer *offer, List *clauses)
{
	PfoPlan plan = offer->plan;
	PfoIndexed indexed =
		pfo_indexed(index_open(plan.index, NoLock), offer->index->rel->relid);
	Index waiting_level = UINT_MAX;
	PfoScore score;
	ListCell *cell;

	pfo_score_parse(&indexed, linitial(plan.keys), &score);
	plan.outlook.value_cost = operator_calls(root, score.value);
	foreach (cell, clauses)
	{
		RestrictInfo *info = lfirst(cell);
		bool late;

		if (info->pseudoconstant)
			continue;

		/* Only a leakproof clause may see a row that a policy has yet to judge. */
		late = must_wait(root, &indexed, &score, info->clause) ||
			   (info->security_level > waiting_level && !info->leakproof);
		if (late)
			waiting_level = Min(waiting_level, info->security_level);
		else
			plan.outlook.clause_cost += operator_calls(root, info);
		plan.clauses = lappend(plan.clauses, info->clause);
		plan.flags = lappend_int(
			plan.flags,
			(late ? PFO_CLAUSE_LATE : 0) |
				(list_member_ptr(offer->served, info) ? PFO_CLAUSE_SERVED : 0));
	}
	index_close(indexed.index, NoLock);
	return plan;
}
