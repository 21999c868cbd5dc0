#pragma once

#include "drivers/formats/json.hpp"
#include "drivers/tasks/evaluate/figures.hpp"

// A figure for the summary, and for result.json.

namespace qestim::detail {

[[nodiscard]] std::string figure_in_words(Quantity quantity, const Figure& figure);
[[nodiscard]] Json figure_as_json(Quantity quantity, const Matrix& value);

}  // namespace qestim::detail
