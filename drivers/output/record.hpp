#pragma once

#include <nlohmann/json_fwd.hpp>
#include <string>

#include "core/numerics/types.hpp"

namespace qestim::detail {

/// The layout of result.json. It changes only if a key goes away or changes its meaning.
constexpr int kRecordFormat = 1;

/// JSON in ASCII, indented, with each list of numbers on one line.
[[nodiscard]] std::string record_text(const nlohmann::ordered_json& record);

/// Spells infinities as "inf" and "-inf". Throws a RunError that names the first NaN.
void require_numbers(nlohmann::ordered_json& value, const std::string& name);

struct SweepTable {
  std::vector<std::string> header;
  RealMatrix rows;
};

/// A row per point: the swept values, then each number in the results of its tasks, designs aside.
/// Where a point lacks a number, as one that has failed does, its row has NaN.
[[nodiscard]] SweepTable sweep_table(const nlohmann::ordered_json& record);

}  // namespace qestim::detail
