#pragma once

#include <nlohmann/json.hpp>

#include "core/numerics/types.hpp"

namespace qestim::detail {

using Json = nlohmann::ordered_json;

/// A number for result.json: itself if finite, else "inf" or "-inf".
[[nodiscard]] Json to_json(double value);
/// Nested lists, a row each; complex arrays as {"re": ..., "im": ...}.
[[nodiscard]] Json to_json(const RealMatrix& matrix);
[[nodiscard]] Json to_json(const Matrix& matrix);

}  // namespace qestim::detail
