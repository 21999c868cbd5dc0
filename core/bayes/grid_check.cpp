#include "core/bayes/grid_check.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "core/generator/layout.hpp"
#include "core/information/eigenframe.hpp"
#include "core/numerics/error.hpp"
#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

constexpr std::size_t kChecksPerStage = 3;
/// The offsets of a stage lie about a third of a step apart, so that no edge can hide between them.
constexpr std::array<GridCheck, 2 * kChecksPerStage> kGridChecks = {{{7, std::numbers::pi - 3},
                                                                     {9, std::numbers::sqrt2 - 1},
                                                                     {11, std::numbers::sqrt3 - 1},
                                                                     {1, std::numbers::sqrt2 - 1},
                                                                     {1, std::numbers::sqrt3 - 1},
                                                                     {0.5, std::numbers::pi - 3}}};
/// A check has an error of its own, which may lie on the same side as the grid's.
constexpr double kCheckMargin = 2;
/// Of its spacing: no point of a check is nearer to an end, which keeps the weights tame.
constexpr double kLeastEndGap = 0.3;
constexpr Index kCorrectedPoints = 5;

/// What the trapezoid rule on gap, gap + 1, ... lacks of an integral from 0, as weights on 0 and
/// those points. By Euler and Maclaurin it lacks B_(k+1)(gap)/(k+1) of t^k.
RealVector end_corrections(double gap, Index count) {
  const double g = gap;
  const double w = g * (g - 1);
  const std::array<double, kCorrectedPoints> lacks = {g - 0.5, (w + 1.0 / 6) / 2, w * (g - 0.5) / 3,
                                                      (w * w - 1.0 / 30) / 4,
                                                      w * (g - 0.5) * (w - 1.0 / 3) / 5};
  const auto node = [&](Index j) { return j == 0 ? 0 : gap + double(j - 1); };
  RealVector corrections = RealVector::Zero(count);
  for (Index j = 0; j < count; ++j) {
    std::array<double, kCorrectedPoints> lagrange = {1};
    for (Index other = 0; other < count; ++other) {
      for (Index k = count - 1; k >= 0 && other != j; --k) {
        const double lower = k > 0 ? lagrange.at(k - 1) : 0;
        lagrange.at(k) = (lower - node(other) * lagrange.at(k)) / (node(j) - node(other));
      }
    }
    for (Index k = 0; k < count; ++k) corrections[j] += lagrange.at(k) * lacks.at(k);
  }
  return corrections;
}

GridAxis check_axis(const GridAxis& axis, Stretch window, double steps, double offset) {
  const double from = axis.points[window.first];
  const double to = axis.points[window.end() - 1];
  const double spacing = std::min(steps * axis.step(), (to - from) / 2);
  const double first_gap = offset < kLeastEndGap ? offset + 1 : offset;
  const double rest = (to - from) / spacing - first_gap;
  const Index inner = 1 + Index(rest - kLeastEndGap);
  RealVector points(inner + 2);
  for (Index k = 0; k < inner; ++k) points[1 + k] = from + (first_gap + double(k)) * spacing;
  points[0] = from;
  points[inner + 1] = to;
  GridAxis result(axis.name, std::move(points));
  const Index corrected = std::min(kCorrectedPoints, inner + 1);
  result.weights.setZero();
  result.weights.segment(1, inner).setOnes();
  result.weights.head(corrected) += end_corrections(first_gap, corrected);
  result.weights.tail(corrected) += end_corrections(rest - double(inner - 1), corrected).reverse();
  result.weights *= spacing;
  return result;
}

/// A team whose checkpoints keep a check's sections apart, and add those of the work before it.
class CheckTeam final : public Team, private Checkpoints {
 public:
  CheckTeam(const Team& team, SectionSource before) : team_(team), before_(std::move(before)) {}

  [[nodiscard]] int rank() const override { return team_.rank(); }
  [[nodiscard]] int size() const override { return team_.size(); }
  [[nodiscard]] std::vector<double> concatenate(std::span<const double> own) const override {
    return team_.concatenate(own);
  }
  [[nodiscard]] std::vector<double> collect(std::span<const double> own) const override {
    return team_.collect(own);
  }
  void together(const std::function<void()>& work) const override { team_.together(work); }
  [[nodiscard]] const Checkpoints& checkpoints() const override { return *this; }

  /// After an exception: whether it came from a checkpoint, and so not from the check.
  [[nodiscard]] bool is_at_checkpoint() const { return is_at_checkpoint_; }

 private:
  [[nodiscard]] Due due() const override { return team_.checkpoints().due(); }

  [[nodiscard]] bool recall(const std::string& name, const Keeper& keeper) const override {
    is_at_checkpoint_ = true;
    const bool is_found = team_.checkpoints().recall("check-" + name, keeper);
    is_at_checkpoint_ = false;
    return is_found;
  }

  void save(Due agreed, const SectionSource& own) const override {
    is_at_checkpoint_ = true;
    team_.checkpoints().save(agreed, [&](const SectionSink& sink) {
      before_(sink);
      own([&](const std::string& name, const Keeper& keeper) { sink("check-" + name, keeper); });
    });
    is_at_checkpoint_ = false;
  }

  const Team& team_;
  SectionSource before_;
  mutable bool is_at_checkpoint_ = false;
};

/// The checks so far.
struct CheckProgress {
  /// Each check has two passes, the second for the figures that are apart.
  std::size_t next = 0;
  /// Of each figure, in the first stage and in the second.
  std::array<std::vector<double>, 2> errors;
  std::string obstacle = {};

  [[nodiscard]] std::size_t stage() const { return next / 2 / kChecksPerStage; }

  /// Of the next pass. The fine checks were not foreseen, so they set the progress back. Figures
  /// that are apart take far longer than the others.
  [[nodiscard]] Progress part(bool has_figures_apart) const {
    const double passes = stage() == 0 ? kCoarseCheckPasses : kFineCheckPasses;
    const double before = stage() == 0 ? 1 : 1 + kCoarseCheckPasses;
    const double each = passes / kChecksPerStage;
    const double from = before + each * double(next / 2 % kChecksPerStage);
    return {from, has_figures_apart && next % 2 == 0 ? from : from + each, before + passes};
  }

  void keep(const Archive& archive) {
    archive.keep("next", next, 2 * kGridChecks.size() - 1);
    archive.keep("coarse_errors", errors[0]);
    archive.keep("fine_errors", errors[1]);
    archive.keep_text("obstacle", obstacle);
  }

  void run_next(const CheckDeviations& deviations, const std::vector<bool>& wanted,
                const CheckTeam& team) {
    constexpr double kUnknown = std::numeric_limits<double>::infinity();
    std::vector<double> found(wanted.size(), kUnknown);
    const auto note = [&](const std::exception& error) {
      if (stage() > 0 && obstacle.empty()) obstacle = error.what();
    };
    try {
      found = deviations(kGridChecks.at(next / 2), wanted, team);
    } catch (const InputError& error) {
      if (team.is_at_checkpoint()) throw;
      note(error);
    } catch (const RunError& error) {
      if (team.is_at_checkpoint()) throw;
      note(error);
    }
    for (std::size_t k = 0; k < wanted.size(); ++k) {
      if (!wanted[k]) continue;
      double& error = errors.at(stage())[k];
      error = std::isnan(found[k]) ? kUnknown : std::max(error, kCheckMargin * found[k]);
    }
  }
};

/// The trace distance of two kets or two qubits, and no more than it otherwise.
double state_distance(const StateJet& a, const StateJet& b) {
  if (a.is_ket() && b.is_ket()) return (b.rho - a.rho.col(0).dot(b.rho.col(0)) * a.rho).norm();
  if (a.blocks || b.blocks)
    return (density_like(a, b).rho - density_like(b, a).rho).norm() / std::sqrt(2);
  return (as_density({a.rho, {}}).rho - as_density({b.rho, {}}).rho).norm() / std::sqrt(2);
}

}  // namespace

Grid check_grid(const Grid& grid, const GridCheck& check, const std::vector<Stretch>& window) {
  const double ratio = std::pow(check.coarseness, 1 / double(grid.unknowns()));
  const double steps = ratio > 1 ? std::max(2.0, std::round(ratio)) : 1 / std::round(1 / ratio);
  std::vector<GridAxis> axes;
  axes.reserve(grid.unknowns());
  for (Index a = 0; a < grid.unknowns(); ++a) {
    const GridAxis& axis = grid.axes()[a];
    // Equal offsets would cancel in a difference of two unknowns.
    const double offset = std::fmod(check.offset * (1 + double(a) * std::numbers::e), 1);
    axes.push_back(
        check_axis(axis, window.empty() ? Stretch{0, axis.size()} : window[a], steps, offset));
  }
  return Grid(std::move(axes));
}

double GridErrors::largest() const {
  return std::ranges::max(figures, {}, &FigureError::error).error;
}

bool GridErrors::matter() const { return std::ranges::any_of(figures, &FigureError::matters); }

std::string GridErrors::warning(const Grid& grid, const RealVector& refinements) const {
  // Beyond this, the size of an error no longer tells how far the grid is from enough.
  constexpr double kMostBlindRefinement = 10;
  std::vector<std::string> parts;
  double refinement = 2;
  for (const FigureError& figure : figures) {
    if (!figure.matters()) continue;
    parts.push_back(std::isfinite(figure.error)
                        ? fmt::format("{} (grid error {:.2g})", figure.name, figure.error)
                        : figure.name);
    const double wanted = 2 * std::sqrt(figure.error / figure.tolerance);
    refinement = std::max(refinement, std::min(wanted, kMostBlindRefinement));
  }
  std::vector<std::string> tries;
  for (Index a = 0; a < grid.unknowns(); ++a) {
    const GridAxis& axis = grid.axes()[a];
    tries.push_back(fmt::format("{:.0f} points for {}",
                                refined_points(axis, std::max(refinement, refinements[a])),
                                axis.name));
  }
  if (!obstacle.empty()) {
    return fmt::format(
        "the grid error of {} is not known, as the check on other points failed: {}; try {}",
        fmt::join(parts, ", "), obstacle, fmt::join(tries, " and "));
  }
  return fmt::format("the grid is too coarse for {}; try {}, or a narrower grid",
                     fmt::join(parts, ", "), fmt::join(tries, " and "));
}

GridErrors estimate_grid_errors(std::vector<FigureError> figures, const CheckDeviations& deviations,
                                const Team& team, const SectionSource& earlier) {
  constexpr const char* kSection = "checks";
  const std::vector<double> zeros(figures.size());
  CheckProgress progress{0, {zeros, zeros}};
  const Keeper keep = [&](const Archive& archive) { progress.keep(archive); };
  (void)team.checkpoints().recall(kSection, keep);
  const CheckTeam check_team(team, [&](const SectionSink& sink) {
    if (earlier) earlier(sink);
    if (team.rank() == 0) sink(kSection, keep);
  });
  const auto is_settled = [&](std::size_t k) {
    return progress.errors[0][k] <= figures[k].tolerance;
  };
  std::vector<bool> wanted(figures.size());
  for (; progress.next < 2 * kGridChecks.size(); ++progress.next) {
    for (std::size_t k = 0; k < wanted.size(); ++k) {
      wanted[k] = is_settled(k) == (progress.stage() == 0) &&
                  figures[k].is_apart == (progress.next % 2 == 1);
    }
    if (std::count(wanted.begin(), wanted.end(), true) == 0) continue;
    const Progress part = progress.part(std::ranges::any_of(figures, &FigureError::is_apart));
    progress.run_next(deviations, wanted, check_team);
  }
  for (std::size_t k = 0; k < figures.size(); ++k) {
    figures[k].error = progress.errors.at(is_settled(k) ? 0 : 1)[k];
  }
  return {std::move(figures), std::move(progress.obstacle)};
}

RealVector turns_per_step(const Grid& grid, StateFamily& family, const RealVector& point) {
  constexpr double kPartOfStep = 1e-3;
  RealMatrix points = point.replicate(1, 1 + grid.unknowns());
  for (Index a = 0; a < grid.unknowns(); ++a)
    points(a, 1 + a) += kPartOfStep * grid.axes()[a].step();
  const Progress aside(1, 1);
  std::vector<StateJet> states;
  family.evaluate(points, states);
  return RealVector::NullaryExpr(grid.unknowns(), [&](Index a) {
    return 2 * state_distance(states[0], states[1 + a]) / kPartOfStep;
  });
}

RealVector fastest_turns(const Grid& grid, StateFamily& family) {
  constexpr int kSamples = 8;
  RealVector fastest = RealVector::Zero(grid.unknowns());
  for (int sample = 1; sample <= kSamples; ++sample) {
    const RealVector point = RealVector::NullaryExpr(grid.unknowns(), [&](Index a) {
      const double share = std::fmod(sample * (std::numbers::phi + double(a) * std::numbers::e), 1);
      return std::lerp(grid.axes()[a].from(), grid.axes()[a].to(), 0.99 * share);
    });
    try {
      fastest = fastest.cwiseMax(turns_per_step(grid, family, point));
    } catch (const InputError&) {
      continue;  // The grid's own points are valid, and they are all that the job needs.
    }
  }
  return fastest;
}

double refined_points(const GridAxis& axis, double refinement) {
  const double steps = double(axis.size() - 1) * refinement;
  const double round = std::max(10.0, std::pow(10, std::floor(std::log10(steps)) - 1));
  return std::ceil(steps / round) * round + 1;
}

}  // namespace qestim::detail
