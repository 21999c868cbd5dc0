#pragma once

namespace qestim::detail {

/// Does nothing but multiply and add, in the kernels' instruction set. Returns how often.
double run_multiply_adds();

/// Returns false where the processor has no AVX2.
bool hold_kernels_to_avx2();

}  // namespace qestim::detail
