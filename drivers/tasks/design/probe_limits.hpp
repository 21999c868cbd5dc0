#pragma once

#include "drivers/tasks/design/request.hpp"

namespace qestim::detail {

/// Of `subspace` and `budget`; null if the task has neither.
[[nodiscard]] std::shared_ptr<const ProbeRegion> read_probe_region(
    Table& task, const Setup& setup, bool probe_varies, std::span<const Entry> varied_values);

/// For each first guess whose probe breaks them, and so is not started from as it stands.
[[nodiscard]] std::vector<std::string> probe_limit_warnings(const DesignRequest& request,
                                                            const Setup& setup,
                                                            const DesignState& state);

}  // namespace qestim::detail
