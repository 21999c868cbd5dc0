#pragma once

#include <array>
#include <optional>

#include "drivers/report/page.hpp"

// What a plot shows. The page's script draws it.

namespace qestim::detail::report {

/// `kAuto` is logarithmic where a linear axis would crowd most values into one end.
enum class Scale { kLinear, kLog, kAuto, kWhole };

struct Axis {
  std::string label;
  Scale scale = Scale::kLinear;
  /// If any, they stand at 0, 1, 2 and so on.
  std::vector<std::string> names = {};
};

/// A dashed line across a plot.
struct Rule {
  double value;
  std::string label;
};

struct Series {
  /// `kSteps` holds each value from its x to the next. `kMarked` is a line with dots.
  enum class Style { kLine, kDashed, kMarked, kSteps, kDots, kBars, kArea };

  std::string name;
  std::vector<double> y;
  /// If empty, point k is at `first + k * step`.
  std::vector<double> x = {};
  double first = 0;
  double step = 1;
  Style style = Style::kLine;
  /// Levels of y. Unless `rules_set_range`, they show only where they are near the values.
  std::vector<Rule> rules = {};
};

struct HeatMap {
  /// `kDensity` starts from zero, and `kPhase` is in units of pi.
  enum class Colours { kDensity, kRange, kSigned, kPhase };

  std::string label;
  /// The value at (i, j) is `values[i * rows + j]`, centred on `first + step * (i, j)`.
  std::vector<double> values;
  std::size_t rows = 1;
  std::array<double, 2> first = {0, 0};
  std::array<double, 2> step = {1, 1};
  Colours colours = Colours::kDensity;
};

struct Plot {
  std::string title;
  Axis x;
  Axis y;
  std::vector<Series> series = {};
  std::string caption = {};
  std::optional<HeatMap> heat = {};
  std::vector<Rule> x_rules = {};
  /// Each series in a panel of its own, whose y axis bears its name.
  bool lanes = false;
  bool wide = false;
  bool rules_set_range = true;
  /// Gaps that the caption explains already.
  bool expects_gaps = false;
};

/// Long series and large maps are thinned, in a way that keeps every peak and says so.
[[nodiscard]] Html figure_of(Plot plot);

}  // namespace qestim::detail::report
