#pragma once

#include "core/channel/fixed_channel.hpp"
#include "core/limits/probe_region.hpp"

// The probes of a subspace of k dimensions need only the images of k^2 matrices, however many
// levels the system has. `shot` is as for a fixed channel.

namespace qestim::detail {

/// Nothing unless storing those images pays over so many passes, and pays better than storing the
/// whole channel. Kets that stay kets gain nothing. `region` may be null.
[[nodiscard]] std::optional<ChannelCost> subspace_channel_cost(const Model& model,
                                                               const SolverOptions& options,
                                                               const Shot& shot,
                                                               const ProbeRegion* region,
                                                               double passes);

/// As `make_fixed_channel`, by whichever pays better. The probes must be those of `region`, if that
/// is not null, and of a costate it may return only the part in their subspace. Collective.
[[nodiscard]] std::unique_ptr<Propagator> make_stored_channel(
    const Model& model, const SolverOptions& options, const Shot& shot,
    std::shared_ptr<const ProbeRegion> region, double passes, Crew& crew);

}  // namespace qestim::detail
