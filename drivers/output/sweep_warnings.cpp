#include "drivers/output/sweep_warnings.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cctype>
#include <charconv>
#include <cmath>

#include "core/numerics/error.hpp"

namespace qestim::detail {
namespace {

/// Whether a number after this text is part of a name or of a place.
bool leads_to_label(std::string_view before) {
  constexpr std::string_view kLeads[] = {"_", ":", "[", ".", "task ", "site ", "operator "};
  return (!before.empty() && std::isalnum(static_cast<unsigned char>(before.back())) != 0) ||
         std::ranges::any_of(kLeads, [&](std::string_view lead) { return before.ends_with(lead); });
}

/// Puts what `replace` returns in the place of each figure of the text.
std::string with_figures(std::string_view text, const std::function<std::string(double)>& replace) {
  std::string wording;
  for (std::size_t at = 0; at < text.size();) {
    double figure = NAN;
    const auto [end, error] = std::from_chars(text.data() + at, text.data() + text.size(), figure);
    if (error != std::errc() || !std::isfinite(figure) || leads_to_label(text.substr(0, at))) {
      wording += text[at++];
      continue;
    }
    wording += replace(figure);
    at = end - text.data();
  }
  return wording;
}

/// Such as "0-3, 7".
std::string ranges_in_words(const std::vector<std::size_t>& points) {
  constexpr std::size_t kMostRanges = 8;
  std::vector<std::string> ranges;
  for (std::size_t first = 0, last = 0; first < points.size(); first = ++last) {
    if (ranges.size() == kMostRanges) return fmt::format("{}, ...", fmt::join(ranges, ", "));
    while (last + 1 < points.size() && points[last + 1] == points[last] + 1) ++last;
    ranges.push_back(first == last ? fmt::to_string(points[first])
                                   : fmt::format("{}-{}", points[first], points[last]));
  }
  return fmt::format("{}", fmt::join(ranges, ", "));
}

}  // namespace

void SweepWarnings::add(std::size_t point, const std::vector<std::string>& warnings) {
  std::map<std::string, int> seen;
  for (const std::string& text : warnings) {
    std::vector<double> figures;
    const std::string wording = with_figures(text, [&](double figure) {
      figures.push_back(figure);
      return "#";
    });
    const auto [place, is_new] = index_.try_emplace({wording, seen[wording]++}, groups_.size());
    if (is_new) groups_.push_back({text, {}, {}});
    groups_[place->second].points.push_back(point);
    groups_[place->second].figures.push_back(std::move(figures));
  }
}

void SweepWarnings::write(Json& record, std::size_t point_count,
                          const std::function<std::string(std::size_t)>& place_of) const {
  for (const auto& [first_text, points, figures] : groups_) {
    const bool figures_differ = std::ranges::count(figures, figures[0]) < std::ssize(figures);
    Json where = {{"warning", record["warnings"].size()}, {"points", points}};
    if (figures_differ) where["figures"] = figures;
    record["warning_points"].push_back(std::move(where));
    std::string text = place_of(points[0]) + first_text;
    if (points.size() > 1) {
      text += fmt::format(" (at {} points of {}{}: {})", points.size(), point_count,
                          figures_differ ? ", with other figures" : "", ranges_in_words(points));
    }
    record["warnings"].push_back(std::move(text));
  }
}

std::map<std::size_t, std::vector<std::string>> SweepWarnings::read(const Json& record) {
  std::map<std::size_t, std::vector<std::string>> warnings;
  try {
    for (const Json& where : record.value("warning_points", Json::array())) {
      const Json& points = where.at("points");
      std::string text = record.at("warnings").at(where.at("warning").get<std::size_t>());
      if (points.size() > 1) text = text.substr(0, text.rfind(" (at "));
      text.erase(0, text.find(": ") + 2);
      for (std::size_t k = 0; k < points.size(); ++k) {
        std::size_t next = 0;
        const auto own_figure = [&](double) {
          return fmt::to_string(where["figures"].at(k).at(next++).get<double>());
        };
        const bool is_as_written = k == 0 || !where.contains("figures");
        warnings[points[k]].push_back(is_as_written ? text : with_figures(text, own_figure));
      }
    }
  } catch (const Json::exception& error) {
    throw InputError(fmt::format("cannot resume: result.json is damaged: {}", error.what()));
  }
  return warnings;
}

}  // namespace qestim::detail
