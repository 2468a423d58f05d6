/*
 * Values that hold several vectors: arrays of pfovec, or of pgvector's vector.
 *
 * A zero vector has no cosine with any other, and is passed over wherever it stands.
 */
#ifndef PFO_TYPES_SEVERAL_H
#define PFO_TYPES_SEVERAL_H

#include "types/value.h"

/* Copies the vectors that are not zero, end to end, into the current memory context. */
extern PfoVector pfo_view_several(const struct varlena *value);

#endif
