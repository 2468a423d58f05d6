/*
 * Defines all the settings.
 */
#include "postgres.h"

#include "utils/guc.h"

#include "core/kernels/kernels.h"
#include "forest/reader.h"
#include "forest/registry.h"
#include "index/am.h"
#include "pages/test_points.h"
#include "rank/settings.h"
#include "workers/throttle.h"

#define SIMD_AUTO (-1)

static int simd = SIMD_AUTO;

static const struct config_enum_entry late_rows_names[] = {{"last", PFO_LATE_LAST, false},
														   {"now", PFO_LATE_NOW, false},
														   {"skip", PFO_LATE_SKIP, false},
														   {NULL, 0, false}};

static const struct config_enum_entry forest_search_names[] = {
	{"auto", PFO_FOREST_AUTO, false},
	{"probe", PFO_FOREST_PROBE, false},
	{"sweep", PFO_FOREST_SWEEP, false},
	{NULL, 0, false}};

static const struct config_enum_entry simd_names[] = {
	{"auto", SIMD_AUTO, false},			 {"avx512", PFO_KERNELS_AVX512, false},
	{"avx2", PFO_KERNELS_AVX2, false},	 {"neon", PFO_KERNELS_NEON, false},
	{"plain", PFO_KERNELS_PLAIN, false}, {NULL, 0, false}};

static void
assign_simd(int level, void *extra)
{
	pfo_kernels_select(level == SIMD_AUTO ? PFO_KERNELS_AVX512 : level);
}

void
pfo_settings_define(void)
{
	DefineCustomIntVariable("pfo.probes", "Buckets that a scan visits first.",
							"More buckets give better recall. 0 leaves it to the index.",
							&pfo_probes, 0, 0, PFO_PROBES_MAX, PGC_USERSET, GUC_EXPLAIN,
							NULL, NULL, NULL);
	DefineCustomEnumVariable(
		"pfo.late_rows", "What becomes of a row found after a farther one was returned.",
		NULL, &pfo_late_rows, PFO_LATE_LAST, late_rows_names, PGC_USERSET, GUC_EXPLAIN,
		NULL, NULL, NULL);
	DefineCustomBoolVariable(
		"pfo.planner", "Enables the planner's use of pfo's plan node.",
		"Without it, only the plain index scan is left.", &pfo_planner, true, PGC_USERSET,
		GUC_EXPLAIN, NULL, NULL, NULL);
	DefineCustomBoolVariable(
		"pfo.first_probes_only", "Ends each scan after its first probes.",
		"For experiments: such a scan does not return every row.", &pfo_first_probes_only,
		false, PGC_USERSET, GUC_EXPLAIN, NULL, NULL, NULL);
	DefineCustomBoolVariable(
		"pfo.bloom_filters", "Lets scans use the Bloom filters of keyed snapshots.",
		"For experiments: without them, every empty slot is looked up.",
		&pfo_bloom_filters, true, PGC_USERSET, GUC_EXPLAIN, NULL, NULL, NULL);
	DefineCustomEnumVariable("pfo.forest_search", "How a scan reads the forest.", NULL,
							 &pfo_forest_search, PFO_FOREST_AUTO, forest_search_names,
							 PGC_USERSET, GUC_EXPLAIN, NULL, NULL, NULL);
	DefineCustomEnumVariable("pfo.simd", "The highest instruction set that pfo may use.",
							 NULL, &simd, SIMD_AUTO, simd_names, PGC_USERSET, 0, NULL,
							 assign_simd, NULL);
	DefineCustomIntVariable("pfo.max_workers", "Size of the pool of background workers.",
							"0 makes backends flush and merge by themselves.",
							&pfo_max_workers, pfo_max_workers, 0, PFO_WORKERS_MAX,
							PGC_SIGHUP, 0, NULL, NULL, NULL);
	DefineCustomRealVariable(
		"pfo.cost_delay", "How long workers sleep for each vacuum_cost_limit of I/O.",
		"It slows merges and shrinking. 0 sets no limit.", &pfo_cost_delay,
		pfo_cost_delay, 0, 100, PGC_SIGHUP, GUC_UNIT_MS, NULL, NULL, NULL);
	DefineCustomIntVariable("pfo.cache_size", "Cap on the shared memory of all forests.",
							"Less than 1MB turns them off.", &pfo_cache_kilobytes,
							pfo_cache_kilobytes, 0, MAX_KILOBYTES, PGC_SIGHUP,
							GUC_UNIT_KB, NULL, NULL, NULL);
#ifdef PFO_TEST_POINTS
	DefineCustomIntVariable("pfo.test_scan_memory",
							"Replaces the limit on a scan's memory.", NULL,
							&pfo_test_scan_kilobytes, 0, 0, MAX_KILOBYTES, PGC_USERSET,
							GUC_UNIT_KB | GUC_NO_SHOW_ALL, NULL, NULL, NULL);
	DefineCustomIntVariable("pfo.test_upkeep_memory",
							"Replaces the limit on the memory of flushes and merges.",
							NULL, &pfo_test_upkeep_kilobytes, 0, 0, MAX_KILOBYTES,
							PGC_USERSET, GUC_UNIT_KB | GUC_NO_SHOW_ALL, NULL, NULL, NULL);
#endif
	pfo_test_points_define();
	MarkGUCPrefixReserved("pfo");
}
