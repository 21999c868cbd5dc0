#pragma once

#include "core/operators/space.hpp"

namespace qestim::detail {

struct JobDocument;

/// Refuses an array of the system's size whose tensor factors are not those of the sites. Either
/// may join neighbouring factors of the other.
void require_factors_of(const Space& space, const JobDocument& document);

}  // namespace qestim::detail
