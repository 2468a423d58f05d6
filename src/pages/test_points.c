/*
 * Carries out what pfo.test_points asks for.
 */
#include "postgres.h"

#include "pages/test_points.h"

#ifdef PFO_TEST_POINTS

#include <signal.h>
#include <unistd.h>

#include "access/xlog.h"
#include "catalog/pg_collation.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/guc.h"

#define POINTS_MAX 16

static char *setting;
static int hits[POINTS_MAX];

static void
assign_setting(const char *value, void *extra)
{
	if (!setting || strcmp(setting, value) != 0)
		memset(hits, 0, sizeof(hits));
}

void
pfo_test_points_define(void)
{
	DefineCustomStringVariable("pfo.test_points", "Points at which to pause or fail.",
							   NULL, &setting, "", PGC_SUSET, GUC_NOT_IN_SAMPLE, NULL,
							   assign_setting, NULL);
}

static void
pause_at(const char *name)
{
	Datum hash =
		DirectFunctionCall1Coll(hashtext, C_COLLATION_OID, CStringGetTextDatum(name));
	Datum key = Int64GetDatum(DatumGetInt32(hash));

	if (InterruptHoldoffCount > 0)
		elog(ERROR, "cannot pause at test point \"%s\"", name);
	DirectFunctionCall1(pg_advisory_lock_shared_int8, key);
	DirectFunctionCall1(pg_advisory_unlock_shared_int8, key);
}

static void
act(const char *name, const char *action)
{
	ereport(LOG, errmsg("test point \"%s\": %s", name, action), errhidestmt(true));
	if (strcmp(action, "pause") == 0)
		pause_at(name);
	else if (strcmp(action, "full") == 0)
		ereport(ERROR, errcode(ERRCODE_DISK_FULL),
				errmsg("no space left at test point \"%s\"", name));
	else if (strcmp(action, "cancel") == 0)
		kill(getpid(), SIGINT);
	else if (strcmp(action, "terminate") == 0)
		kill(getpid(), SIGTERM);
	else if (strcmp(action, "crash") == 0)
	{
		/* Otherwise recovery would seldom see the state that the point stands for. */
		if (!RecoveryInProgress())
			XLogFlush(XactLastRecEnd);
		kill(getpid(), SIGKILL);
	}
	else
		elog(ERROR, "failure at test point \"%s\"", name);
	CHECK_FOR_INTERRUPTS();
}

void
pfo_test_point(const char *name)
{
	const char *item = setting;

	for (int i = 0; i < POINTS_MAX && item && *item; i++)
	{
		char point[32];
		char action[16];
		size_t length = strcspn(item, ",");
		const char *at = memchr(item, '@', length);

		if (sscanf(item, " %31[a-z-]=%15[a-z]", point, action) == 2 &&
			strcmp(point, name) == 0 && (!at || ++hits[i] == strtol(at + 1, NULL, 10)))
		{
			act(name, action);
			return;
		}
		item += length + (item[length] == ',');
	}
}

#endif
