// Plots of a search, and of the design that it found.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <complex>
#include <numbers>

#include "drivers/formats/text.hpp"
#include "drivers/report/parts.hpp"

namespace qestim::detail::report {
namespace {

using Amplitudes = std::vector<std::complex<double>>;

constexpr std::size_t kMostLanes = 12;
/// The phase of a smaller share of the largest amplitude is noise to the eye.
constexpr double kFaintAmplitude = 1e-2;

Amplitudes amplitudes_in(const Json& array) {
  const Numbers real = numbers_in(field(array, "re"));
  const Numbers imaginary = numbers_in(field(array, "im"));
  Amplitudes values;
  for (std::size_t k = 0; k < std::min(real.size(), imaginary.size()); ++k) {
    values.emplace_back(real[k], imaginary[k]);
  }
  return values;
}

Numbers moduli_of(const Amplitudes& values) {
  Numbers moduli;
  for (const auto value : values) moduli.push_back(std::abs(value));
  return moduli;
}

/// The first of those that are about the largest, so that rounding does not decide between equals.
std::size_t heaviest_of(const Numbers& weights) {
  const double least = 0.999 * std::ranges::max(weights);
  return std::ranges::find_if(weights, [&](double weight) { return !(weight < least); }) -
         weights.begin();
}

/// In units of pi, from that of the largest; none where the amplitude is faint.
Numbers phases_of(const Amplitudes& values) {
  Numbers phases;
  if (values.empty()) return phases;
  const auto largest = values[heaviest_of(moduli_of(values))];
  for (const auto value : values) {
    const bool is_clear = std::abs(value) > kFaintAmplitude * std::abs(largest);
    phases.push_back(is_clear ? std::arg(value * std::conj(largest)) / std::numbers::pi : kNoValue);
  }
  return phases;
}

/// Of a 2 x 2 operator, given by its upper row and last entry, scaled to unit trace.
std::string bloch_vector(double upper, std::complex<double> corner, double lower) {
  const auto part = [&](double value) {
    return shown(std::round(1e3 * value / (upper + lower)) / 1e3);
  };
  return fmt::format("({}, {}, {})", part(2 * corner.real()), part(-2 * corner.imag()),
                     part(upper - lower));
}

std::vector<Rule> bounds_of_control(const TaskRecord& task, std::size_t control) {
  const Json& given = task.job("control", "bounds");
  std::vector<Rule> rules;
  for (const Json& end : element(given, 0).is_array() ? element(given, control) : given) {
    rules.push_back({task.evaluate(end), ""});
  }
  return rules;
}

std::string name_of_control(const TaskRecord& task, std::size_t control) {
  const Json& formula = element(task.job("control", "operators"), control);
  return formula.is_string() ? text_in(formula) : fmt::format("control {}", control);
}

/// Empty unless the line changes the pulse.
Html waveform_plots(const TaskRecord& task) {
  if (task.job("control", "response").is_null()) return {};
  StoredTable waveform = task.table("waveform.csv");
  const std::size_t controls = waveform.columns.size() / 2;
  if (controls == 0 || controls > kMostLanes || waveform.columns[0].empty()) return {};
  const Numbers& times = waveform.columns[0];
  const double length = times.size() > 1 ? times[1] : task.duration();
  if (!std::isfinite(length)) return {};
  Html plots;
  for (std::size_t k = 0; k < controls; ++k) {
    Plot plot{"Control pulse: " + name_of_control(task, k), {"time"}, {"amplitude"}};
    plot.series = {{"as sent",
                    std::move(waveform.columns[1 + k]),
                    {},
                    0,
                    length,
                    Series::Style::kSteps,
                    bounds_of_control(task, k)},
                   {"as played",
                    std::move(waveform.columns[1 + controls + k]),
                    {},
                    0,
                    length,
                    Series::Style::kSteps}};
    plot.caption = counted(times.size(), "segment") + ". The system sees the pulse as played.";
    plot.wide = true;
    plot.rules_set_range = false;
    plots += figure_of(std::move(plot));
  }
  return plots;
}

Html pulse_plot(const TaskRecord& task, const Json& controls) {
  const std::size_t segments = element(controls, 0).size();
  if (segments == 0) return {};
  const double duration = task.duration();
  const bool has_times = std::isfinite(duration);
  const double length = has_times ? duration / double(segments) : 1;
  Plot plot{"Control pulses", {has_times ? task.with_its_unit("time") : "segment"}, {"amplitude"}};
  plot.wide = true;
  plot.caption = counted(segments, "segment") + ".";
  if (controls.size() > kMostLanes) {
    plot.y = {"control operator", Scale::kWhole};
    plot.heat = {"amplitude",     {},          controls.size(),
                 {length / 2, 0}, {length, 1}, HeatMap::Colours::kSigned};
    for (std::size_t segment = 0; segment < segments; ++segment) {
      for (const Json& row : controls)
        plot.heat->values.push_back(number_in(element(row, segment)));
    }
    return figure_of(std::move(plot));
  }
  plot.lanes = true;
  plot.rules_set_range = false;
  if (!task.job("control", "bounds").is_null())
    plot.caption += " Bounds are dashed, where the pulse comes near them.";
  for (std::size_t k = 0; k < controls.size(); ++k) {
    plot.series.push_back({name_of_control(task, k),
                           numbers_in(controls[k]),
                           {},
                           0,
                           length,
                           Series::Style::kSteps,
                           bounds_of_control(task, k)});
  }
  return figure_of(std::move(plot));
}

Html probe_plot(const Json& probe) {
  const Amplitudes values = amplitudes_in(probe);
  const Json& rows = field(probe, "re");
  if (element(rows, 0).is_array()) {
    Plot plot{"Probe", {"row m", Scale::kWhole}, {"column n", Scale::kWhole}};
    plot.heat = {"|⟨m|ρ|n⟩|", moduli_of(values), rows.size()};
    return figure_of(std::move(plot));
  }
  Plot plot{"Probe", {"level n", Scale::kWhole}, {}};
  plot.series = {
      {"|⟨n|ψ⟩|", moduli_of(values), {}, 0, 1, Series::Style::kBars},
      {"phase / π", phases_of(values), {}, 0, 1, Series::Style::kDots, {{-1, ""}, {1, ""}}}};
  plot.lanes = plot.expects_gaps = true;
  plot.caption =
      "Phases count from that of the largest amplitude; those of faint ones are left out.";
  if (values.size() == 2) {
    plot.caption += fmt::format(
        " The Bloch vector is {}.",
        bloch_vector(std::norm(values[0]), values[0] * std::conj(values[1]), std::norm(values[1])));
  }
  return figure_of(std::move(plot));
}

Html measurement_plots(const Json& measurement) {
  constexpr std::size_t kMostBlochVectors = 6;
  const Amplitudes values = amplitudes_in(measurement);
  const std::size_t outcomes = field(measurement, "re").size();
  const std::size_t levels = element(field(measurement, "re"), 0).size();
  if (values.empty() || values.size() != outcomes * levels * levels) return {};
  Plot weights{"Measurement: weights", {"outcome y", Scale::kWhole}, {"level n", Scale::kWhole}};
  Plot phases{"Measurement: phases", weights.x, weights.y};
  weights.heat = {"⟨n|M(y)|n⟩", {}, levels};
  phases.heat = {"phase / π", {}, levels, {0, 0}, {1, 1}, HeatMap::Colours::kPhase};
  weights.caption = "The probability of each outcome for each level.";
  phases.caption =
      "Of ⟨n|M(y)|m⟩, with m the outcome's heaviest level; faint entries are left out.";
  phases.expects_gaps = true;
  for (std::size_t y = 0; y < outcomes; ++y) {
    const auto at = [&](std::size_t n, std::size_t m) {
      return values[(y * levels + n) * levels + m];
    };
    Numbers diagonal;
    for (std::size_t n = 0; n < levels; ++n) diagonal.push_back(std::abs(at(n, n)));
    weights.heat->values.insert(weights.heat->values.end(), diagonal.begin(), diagonal.end());
    const std::size_t heaviest = heaviest_of(diagonal);
    Amplitudes column;
    for (std::size_t n = 0; n < levels; ++n) column.push_back(at(n, heaviest));
    for (const double phase : phases_of(column)) phases.heat->values.push_back(phase);
    if (levels != 2 || outcomes > kMostBlochVectors) continue;
    weights.caption += fmt::format(" Outcome {} has the Bloch vector {}.", y,
                                   bloch_vector(at(0, 0).real(), at(0, 1), at(1, 1).real()));
  }
  return figure_of(std::move(weights)) + figure_of(std::move(phases));
}

Html convergence_plot(const TaskRecord& task) {
  constexpr std::size_t kMostLinearEpisodes = 100;
  StoredTable history = task.table("f.csv");
  if (history.columns.empty()) return {};
  const bool is_one_search = task.kind() != "mintime";
  const bool is_long = is_one_search && history.columns[0].size() > kMostLinearEpisodes;
  Plot plot{"Convergence",
            {"episode", is_long ? Scale::kLog : Scale::kWhole},
            {label_of(task, "objective"), Scale::kAuto},
            {{"", std::move(history.columns[0]), {}, 1}}};
  plot.series[0].rules = {{number_in(task.found("initial_objective")), "first guess"}};
  // A distant limit would press the curve flat.
  if (const double limit = number_in(field(task.found("limit"), "value"));
      limit < 2 * number_in(task.found("objective"))) {
    plot.series[0].rules.push_back({limit, "limit"});
  }
  if (!is_one_search) {
    plot.series[0].rules = {{task.evaluate(task.asked("target")), "target"}};
    plot.caption = "The searches at all trial times, one after another.";
  } else if (task.entry().contains("stop")) {
    const std::string stop = text_in(task.found("stop"));
    plot.caption =
        fmt::format("Why it stopped: {}{}.", stop == "converged" ? "its best start " : "", stop);
  }
  return figure_of(std::move(plot));
}

Html estimator_plots(const TaskRecord& task) {
  const Json& estimator = task.found("estimator");
  if (!is_design_over_prior(task) || !estimator.is_array()) return {};
  Html figures;
  for (const auto unknown : task.wanted()) {
    const std::string name = task.unknown(unknown, estimator.size());
    figures += figure_of(
        {"Estimate of " + name + " after each outcome",
         {"outcome", Scale::kWhole},
         {task.with_its_unit(name)},
         {{"", numbers_in(element(estimator, unknown)), {}, 0, 1, Series::Style::kDots}}});
  }
  return figures;
}

Html trials_plot(const TaskRecord& task) {
  const StoredTable trials = task.table("trials.csv");
  if (trials.columns.size() < 3) return {};
  Plot plot{"Trial times",
            {task.with_its_unit("time"), Scale::kAuto},
            {label_of(task, "objective"), Scale::kAuto}};
  for (const bool reached : {false, true}) {
    Series& series =
        plot.series.emplace_back(Series{reached ? "reached" : "missed",
                                        {},
                                        {},
                                        0,
                                        1,
                                        Series::Style::kDots,
                                        {{task.evaluate(task.asked("target")), "target"}}});
    for (std::size_t k = 0; k < trials.columns[0].size(); ++k) {
      if ((trials.columns[2][k] != 0) != reached) continue;
      series.x.push_back(trials.columns[0][k]);
      series.y.push_back(trials.columns[1][k]);
    }
  }
  plot.x_rules = {{number_in(task.found("time")), "shortest"}};
  return figure_of(std::move(plot));
}

}  // namespace

Html search_plots(const TaskRecord& task) {
  Html plots = trials_plot(task) + convergence_plot(task) + estimator_plots(task);
  for (Numbers& rewards : task.table("total_reward.csv").columns) {
    plots += figure_of({"Reward",
                        {"episode", Scale::kWhole},
                        {"total reward"},
                        {{"", std::move(rewards), {}, 1}}});
  }
  return plots;
}

Html design_plots(const TaskRecord& task) {
  static const Json kUnchanged;
  // What an earlier task found is shown with that task.
  const auto part = [&](const char* key) -> const Json& {
    const Json& own = field(task.found("design"), key);
    return own == field(field(task.previous(), "design"), key) ? kUnchanged : own;
  };
  const Json& controls = part("controls");
  Html pulses = task.index() == 0 || !controls.is_null() ? waveform_plots(task) : Html();
  if (pulses.empty()) pulses = pulse_plot(task, controls);
  return pulses + probe_plot(part("probe")) + measurement_plots(part("measurement"));
}

}  // namespace qestim::detail::report
