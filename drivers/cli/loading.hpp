#pragma once

namespace qestim::detail {

/// OpenBLAS starts a thread for each core as it is loaded. Each maps a buffer, and spins for ever
/// if `ulimit` has no room for that. So the program is loaded on one core, and `main` calls this
/// first.
void take_back_cores();

}  // namespace qestim::detail
