#pragma once

#include <filesystem>
#include <string_view>

namespace qestim::detail {

inline constexpr const char* kReportName = "report.html";

/// Every report starts so.
inline constexpr std::string_view kReportOpening =
    "<!DOCTYPE html>\n<html lang=en>\n<meta charset=utf-8>\n<meta name=generator content=qestim>\n";

/// Whether this is a report of qestim's, which a later one may replace.
[[nodiscard]] bool is_report(const std::filesystem::path& file);

}  // namespace qestim::detail
