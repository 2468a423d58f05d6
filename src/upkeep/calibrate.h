/*
 * Lets new snapshots find out how many buckets their searches must visit.
 */
#ifndef PFO_UPKEEP_CALIBRATE_H
#define PFO_UPKEEP_CALIBRATE_H

#include "pages/manifest.h"
#include "snapshots/writer.h"

/*
 * Sets the probes of all that the writer has written, by searching for its samples.
 * Fitted snapshots are searched together, and with the "peers" that will share their
 * layer.
 */
extern void pfo_calibrate(PfoWriter *writer, PfoManifest peers);

#endif
