/*
 * Chooses among the tables of kernels by what the CPU can run.
 */
#include "core/kernels/levels.h"

const PfoKernels *pfo_kernels = &pfo_kernels_plain;

const PfoKernels *
pfo_kernels_at(PfoKernelLevel level)
{
#ifdef PFO_HAVE_X86_KERNELS
	/* These also ask whether the operating system saves the wide registers. */
	bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
	bool avx512 =
		__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
		__builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");

	if (level == PFO_KERNELS_AVX2 && avx2)
		return &pfo_kernels_avx2;
	if (level == PFO_KERNELS_AVX512 && avx2 && avx512)
		return &pfo_kernels_avx512;
#endif
#ifdef PFO_HAVE_NEON_KERNELS
	if (level == PFO_KERNELS_NEON)
		return &pfo_kernels_neon;
#endif
	return level == PFO_KERNELS_PLAIN ? &pfo_kernels_plain : NULL;
}

void
pfo_kernels_select(PfoKernelLevel highest)
{
	for (int level = PFO_KERNELS_PLAIN; level <= (int) highest; level++)
	{
		const PfoKernels *kernels = pfo_kernels_at((PfoKernelLevel) level);

		if (kernels != NULL)
			pfo_kernels = kernels;
	}
}
