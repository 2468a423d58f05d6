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
#include "optimizer/restrictinfo.h"
#include "utils/lsyscache.h"
#include "utils/typcache.h"

#include "plan_node/bounds.h"
#include "plan_node/clauses.h"
#include "planner/cost.h"
#include "planner/offer.h"
#include "types/compat.h"
#include "types/opclass.h"

/* The query's first sort key, if it can be computed from these columns. */
static Expr *
find_key(PlannerInfo *root, Relids relids, List *columns)
{
	const PathKey *key = linitial(root->query_pathkeys);
	const EquivalenceMember *member =
		key->pk_eclass->ec_has_volatile
			? NULL
			: find_computable_ec_member(root, key->pk_eclass, columns, relids, false);
	const TypeCacheEntry *type;

	if (!member)
		return NULL;
	type =
		lookup_type_cache(exprType((Node *) member->em_expr), TYPECACHE_BTREE_OPFAMILY);
	return key->pk_opfamily == type->btree_opf ? member->em_expr : NULL;
}

/* Whether a subquery in it is volatile, or locks rows. */
static bool
has_subplan_with_effects(Node *node, void *root)
{
	if (!node)
		return false;
	if (IsA(node, SubPlan))
	{
		const PlannerInfo *own = list_nth(((PlannerInfo *) root)->glob->subroots,
										  castNode(SubPlan, node)->plan_id - 1);

		if (!own || contain_volatile_functions((Node *) own->parse) ||
			has_subplan_with_effects((Node *) own->parse, root) ||
			has_subplan_with_effects((Node *) own->init_plans, root))
			return true;
	}
	if (IsA(node, Query))
		return castNode(Query, node)->rowMarks != NIL ||
			   query_tree_walker((Query *) node, has_subplan_with_effects, root, 0);
	return expression_tree_walker(node, has_subplan_with_effects, root);
}

static bool
contains(Node *node, void *part)
{
	return node && (equal(node, part) || expression_tree_walker(node, contains, part));
}

/* The earliest stage at which a clause can be tested, row security aside. */
static PfoStage
stage_of(PlannerInfo *root, const PfoIndexed *indexed, const PfoScore *score,
		 Expr *clause)
{
	if (contain_volatile_functions((Node *) clause) ||
		has_subplan_with_effects((Node *) clause, root))
		return PFO_STAGE_DUE;
	if ((score->distance && contains((Node *) clause, score->distance)) ||
		pfo_bound_parse(indexed, score, clause))
		return PFO_STAGE_MEASURED;
	return PFO_STAGE_EARLY;
}

static bool
is_given(const Expr *expression)
{
	return IsA(expression, Const) && !((const Const *) expression)->constisnull;
}

/* Whether a ball is known to lie around another vector than the query. */
static bool
is_elsewhere(const PfoIndexed *indexed, const PfoScore *score, const Expr *ball)
{
	PfoVector query;

	if (!score->query || !is_given(ball) || !is_given(score->query))
		return false;
	query = pfo_opclass(indexed->index)->read(((const Const *) score->query)->constvalue);
	return !pfo_ball_is_around(((const Const *) ball)->constvalue, &query);
}

/*
 * False if a ball lies around another vector, since a plain scan of that ball is better.
 * Also if a partial index's predicate, which is tested early, could tell of a row that a
 * policy is yet to hide.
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
		PfoStage stage;

		if (info->pseudoconstant)
			continue;
		stage = stage_of(root, indexed, score, info->clause);
		if (stage > PFO_STAGE_EARLY && info->security_level < root->qual_security_level &&
			contain_leaked_vars((Node *) offer->index->indpred))
			return false;
		bound = pfo_bound_parse(indexed, score, info->clause);
		if (bound && bound->ball && is_elsewhere(indexed, score, bound->ball))
			return false;

		/* A plain scan serves a ball, but not where row security must come first. */
		offer->has_threshold |=
			bound && (!bound->ball ||
					  !restriction_is_securely_promotable(info, offer->index->rel));
		offer->has_due_clause |= stage == PFO_STAGE_DUE;

		/* What a filter column serves decides which rows are read, and that shows. */
		if (restriction_is_securely_promotable(info, offer->index->rel) &&
			pfo_clause_filter(indexed, info->clause))
			offer->served = lappend(offer->served, info);
	}
	return true;
}

static bool
match_index(PlannerInfo *root, IndexOptInfo *index, List *clauses, PfoOffer *offer)
{
	PfoIndexed indexed =
		pfo_indexed(index_open(index->indexoid, NoLock), index->rel->relid);
	const PfoPlan *plan = &offer->plan;
	PfoScore score = {0};
	bool matches;

	offer->index = index;
	offer->plan.index = index->indexoid;
	matches = (!plan->key ||
			   (pfo_score_parse(&indexed, plan->key, &score) &&
				pfo_score_may_run(&indexed, &score, plan->descending ? -1 : 1))) &&
			  match_clauses(root, &indexed, &score, clauses, offer) &&
			  (plan->key || offer->has_threshold);
	offer->is_fixed = pfo_score_is_fixed(&score);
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

static PfoOffer *
best_offer(PlannerInfo *root, RelOptInfo *rel, PfoOffer wanted, List *clauses)
{
	PfoOffer *best = NULL;
	ListCell *cell;

	foreach (cell, rel->indexlist)
	{
		IndexOptInfo *index = lfirst(cell);
		PfoOffer offer = wanted;

		if (index->amcostestimate != pfo_cost_estimate || index->hypothetical ||
			(index->indpred != NIL && !index->predOK) ||
			!match_index(root, index, clauses, &offer))
			continue;
		if (!best || entries_left(root, &offer) < entries_left(root, best))
			best = memcpy(palloc(sizeof(PfoOffer)), &offer, sizeof(PfoOffer));
	}
	return best;
}

PfoOffer *
pfo_make_offer(PlannerInfo *root, RelOptInfo *rel, RelOptInfo *outer, List *clauses)
{
	PathKey *key = linitial(root->query_pathkeys);
	PfoOffer wanted = {.pathkeys = list_make1(key)};

	wanted.plan.key =
		outer ? find_key(root, bms_union(rel->relids, outer->relids),
						 list_concat_copy(rel->reltarget->exprs, outer->reltarget->exprs))
			  : find_key(root, rel->relids, rel->reltarget->exprs);
	wanted.plan.descending = PFO_PATHKEY_STRATEGY(key) == BTGreaterStrategyNumber;
	wanted.plan.nulls_first = key->pk_nulls_first;
	return wanted.plan.key ? best_offer(root, rel, wanted, clauses) : NULL;
}

PfoOffer *
pfo_make_ball_offer(PlannerInfo *root, RelOptInfo *rel, List *clauses)
{
	return best_offer(root, rel, (PfoOffer){0}, clauses);
}

static double
operator_calls(PlannerInfo *root, void *expression)
{
	QualCost cost;

	cost_qual_eval_node(&cost, expression, root);
	return cost.per_tuple /
		   (cpu_operator_cost > 0 ? cpu_operator_cost : DEFAULT_CPU_OPERATOR_COST);
}

static void
add_clause(PfoPlan *plan, Expr *clause, PfoStage stage, bool served)
{
	plan->clauses = lappend(plan->clauses, clause);
	plan->stages = lappend_int(plan->stages, stage);
	plan->served = lappend_int(plan->served, served);
}

/*
 * A sort reads rows that are not in a partial index, on which its expression or the
 * distance may fail. The clause that proves the predicate may be tested too late, or in a
 * join.
 */
static void
add_predicate(PfoPlan *plan, List *predicate)
{
	List *early = pfo_plan_clauses(plan, plan->stages, PFO_STAGE_EARLY);
	ListCell *cell;

	foreach (cell, predicate)
		if (!predicate_implied_by(list_make1(lfirst(cell)), early, false))
			add_clause(plan, lfirst(cell), PFO_STAGE_EARLY, false);
}

PfoPlan
pfo_offer_plan(PlannerInfo *root, const PfoOffer *offer, List *clauses)
{
	PfoPlan plan = offer->plan;
	PfoIndexed indexed =
		pfo_indexed(index_open(plan.index, NoLock), offer->index->rel->relid);
	Index waiting[PFO_STAGES] = {UINT_MAX, UINT_MAX,
								 UINT_MAX}; /* the lowest level in each */
	PfoScore score = {0};
	ListCell *cell;

	if (plan.key)
		pfo_score_parse(&indexed, plan.key, &score);
	plan.estimates.value_cost = operator_calls(root, score.value);
	foreach (cell, clauses)
	{
		RestrictInfo *info = lfirst(cell);
		PfoStage stage;

		if (info->pseudoconstant)
			continue;

		/* Only a leakproof clause may see a row that a policy has yet to judge. */
		stage = stage_of(root, &indexed, &score, info->clause);
		for (PfoStage later = stage; later < PFO_STAGES && !info->leakproof; later++)
			stage = info->security_level > waiting[later] ? later : stage;
		waiting[stage] = Min(waiting[stage], info->security_level);
		if (stage == PFO_STAGE_EARLY)
			plan.estimates.clause_cost += operator_calls(root, info);
		add_clause(&plan, info->clause, stage, list_member_ptr(offer->served, info));
	}
	add_predicate(&plan, offer->index->indpred);
	index_close(indexed.index, NoLock);
	return plan;
}
