#include "core/noise/toggling_frame.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "core/numerics/legendre.hpp"
#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

/// The radians that U' V U may turn through on one cell, and what a calm stretch of a function of t
/// counts as.
constexpr double kMostCellPhase = 10;
constexpr double kCalmPhase = 5;
/// Of the first polynomial left out. It enters the cumulant about squared.
constexpr double kCellError = 3e-7;
constexpr double kMostPathBytes = 2e9;

SolverOptions options_for_frame(SolverOptions options) {
  // Equal steps would be cut at each point, and so move with those.
  options.method = SolverOptions::Method::kOde;
  options.backend = nullptr;
  options.is_rough = false;
  return options;
}

/// Three at least, as a derivative and a gradient each add a degree.
Index nodes_for(double phase) {
  Index nodes = 3;
  for (double left_out = std::pow(phase / 4, 3) / 6;
       left_out > kCellError && nodes < kMostCellNodes;) {
    left_out *= phase / 4 / double(++nodes);
  }
  return nodes;
}

void collect_matrices(const TimedOperator& op, std::vector<Operator>& matrices) {
  for (const TimedOperator::Term& term : op.terms) {
    matrices.push_back(term.matrix.value);
    matrices.insert(matrices.end(), term.matrix.derivatives.begin(), term.matrix.derivatives.end());
  }
}

bool commute(const Operator& a, const Operator& b) {
  if (a.is_zero() || b.is_zero()) return true;
  return (a.times(b) + -1.0 * b.times(a)).largest_entry() <=
         1e-15 * a.largest_entry() * b.largest_entry();
}

}  // namespace

void read_columns(const RealJet& state, Index dimension, std::vector<Matrix>& jet) {
  jet.resize(state.rows());
  for (Index order = 0; order < state.rows(); ++order) {
    jet[order].resize(dimension, dimension);
    for (Index k = 0; k < jet[order].size(); ++k) {
      jet[order](k) = {state(order, 2 * k), state(order, 2 * k + 1)};
    }
  }
}

// U and its costate, and U' V U with what its components leave of it.
double frame_bytes(const Model& model, double steps) {
  return steps * (250 + 56 * std::pow(model.dimension, 2) * double(1 + model.unknowns.size()));
}

void require_frame_memory(const Model& model, double steps) {
  if (frame_bytes(model, steps) <= kMostPathBytes) return;
  throw RunError(fmt::format(
      "the filter function of a spectrum needs {:.2g} points in time or more, which for {} levels "
      "take over {:g} GB; write the model in a rotating frame, or give the noise a "
      "correlation_time in place of its spectrum",
      steps, model.dimension, kMostPathBytes / 1e9));
}

TogglingFrame::TogglingFrame(const Model& model, MovedModel* moved, const SolverOptions& options,
                             bool of_baths)
    : model_(model),
      moved_(moved),
      of_baths_(of_baths),
      is_check_(options.is_check),
      items_(model, moved, options_for_frame(options),
             {model.dimension, std::ssize(model.unknowns), true, model.dimension}) {}

std::vector<const TimedOperator*> TogglingFrame::couplings() const {
  std::vector<const TimedOperator*> all;
  for (const NoiseSpectrum& spectrum : model_.spectra()) all.push_back(&spectrum.coupling);
  for (const Bath& bath : model_.baths().first(of_baths_ ? model_.baths().size() : 0)) {
    all.push_back(&bath.coupling);
  }
  return all;
}

const TogglingFrame::Motion& TogglingFrame::motion_under(Index drive) {
  constexpr std::size_t kMostHeld = 1024;
  if (std::exchange(moves_, items_.moves()) != items_.moves() || motions_.size() > kMostHeld) {
    motions_.clear();
  }
  if (const auto held = motions_.find(drive); held != motions_.end()) return held->second;
  Motion motion{true, {}, {}};
  std::vector<Operator> coupled;
  for (const TimedOperator* coupling : couplings()) {
    collect_matrices(*coupling, coupled);
    for (const TimedOperator::Term& term : coupling->terms) {
      if (term.factor.holds_time()) motion.functions.push_back(term.factor);
    }
  }
  const std::size_t of_couplings = motion.functions.size();
  const Generator& generator = items_.solver_under(drive).generator();
  for (const Generator::Term& term : generator.terms()) {
    for (const Superoperator& map : term.jet) {
      for (const Sandwich& part : map) {
        const auto commutes = [&](const Operator& op) { return commute(part.left, op); };
        motion.is_idle = motion.is_idle && std::ranges::all_of(coupled, commutes);
      }
    }
  }
  for (const TimeFunction& function : generator.functions()) {
    if (!motion.is_idle) motion.functions.push_back(function);
  }
  for (std::size_t k = 0; k < motion.functions.size(); ++k) {
    for (const Edge& edge : motion.functions[k]->edges(model_.duration)) {
      motion.edges.push_back(edge.after);
      const int movers = int(edge.mover != nullptr) + int(!edge.velocity.empty());
      if (movers < (k < of_couplings ? 1 : 2)) continue;
      throw RunError(fmt::format(
          "a spectrum's filter function cannot follow the edge at t = {:g}, which moves with an "
          "unknown or a varied value; make that edge smooth",
          edge.after));
    }
  }
  std::ranges::sort(motion.edges);
  return motions_[drive] = std::move(motion);
}

std::vector<SignalCell> TogglingFrame::cells_of(Index drive, TimeSpan span,
                                                std::span<const double> pulse) {
  const Motion& motion = motion_under(drive);
  if (motion.is_idle && motion.functions.empty()) return {{span.end - span.start, 1}};
  LindbladSolver& solver = items_.solver_under(drive);
  CalmWalk walk(motion.functions, model_.duration, {});
  std::vector<SignalCell> cells;
  const auto cut_segment = [&](Index segment, double from, double to) {
    while (from < to) {
      const auto edge = std::ranges::upper_bound(motion.edges, from);
      const double limit = edge == motion.edges.end() ? to : std::min(to, *edge);
      const double end = motion.functions.empty() ? limit : walk.next(from, limit).end;
      const double length = end - from;
      double phase =
          motion.functions.empty() ? 0 : kCalmPhase * std::min(1.0, length / walk.length());
      double rate = 0;
      const bool is_sliver = length < 1e-12 * end;
      for (const double share : gauss_legendre(motion.functions.empty() ? 1 : 4).nodes) {
        if (motion.is_idle || is_sliver) break;
        rate = std::max(rate, solver.rate_at(from + share * length, pulse, segment));
      }
      // A ket turns by half the spread of the levels.
      phase += 2 * rate * length;
      const double count = std::max(1.0, std::ceil(phase / kMostCellPhase)) * (is_check_ ? 2 : 1);
      require_frame_memory(model_, kMostCellNodes * (double(cells.size()) + count));
      cells.insert(
          cells.end(), std::size_t(count),
          {length / count, is_sliver ? 1 : nodes_for(phase / count * (is_check_ ? 2 : 1))});
      from = end;
    }
  };
  for_each_cell(model_.duration, motion.is_idle ? 1 : model_.segments, span.start, span.end,
                cut_segment);
  return cells;
}

double TogglingFrame::expected_cells(std::span<const double> pulse) {
  constexpr Index kMostTriedDrives = 16;
  const Sequence& sequence = items_.sequence();
  double cells = sequence.order().block_sizes.back();
  for (Index drive = kNoDrive; drive < std::min(std::ssize(model_.drives()), kMostTriedDrives);
       ++drive) {
    const Motion& motion = motion_under(drive);
    double own =
        motion.functions.empty() ? 0 : calm_stretch_count(motion.functions, model_.duration);
    if (!motion.is_idle && model_.duration > 0) {
      const double rate =
          items_.solver_under(drive).rate_at(model_.duration / std::numbers::phi, pulse, 0);
      own += double(model_.segments) + 2 * rate * model_.duration / kMostCellPhase;
    }
    cells += sequence.share_of(drive) * own;
  }
  return cells;
}

Runner TogglingFrame::identity(std::span<const double> pulse) const {
  const Layout& layout = items_.layout();
  Runner runner{pulse, RealJet::Zero(1 + layout.unknowns, layout.size())};
  for (Index i = 0; i < layout.dimension; ++i) runner.state(0, i * (layout.tier_size() + 2)) = 1;
  return runner;
}

FramePath TogglingFrame::follow(std::span<const double> pulse, double until) {
  FramePath path;
  std::vector<FramePath::Sample> ends;
  Runner runner = identity(pulse);
  const auto take_wait = [&](const SequenceItem& item, TimeSpan whole) {
    const TimeSpan span{whole.start, has_happened(whole.end, until) ? whole.end : until};
    if (span.end < span.start) return;
    const double length =
        span.end == whole.end ? items_.sequence().waits()[item.which] : span.end - span.start;
    const double stretch = span.end > span.start ? length / (span.end - span.start) : 0;
    double now = span.start;
    const auto go_to = [&](double time) {
      const Wait part{now, time, stretch > 0 ? stretch * (time - now) : length, whole};
      path.steps.push_back({item, part, runner});
      items_.wait(item.drive, part, {&runner, 1});
      return FramePath::Sample{now = time, std::ssize(path.steps)};
    };
    ends.push_back({now, std::ssize(path.steps)});
    const Index first_edge = std::ssize(path.cells);
    double start = now;
    for (const SignalCell& cell :
         stretch > 0 ? cells_of(item.drive, span, pulse) : std::vector<SignalCell>()) {
      for (const double share : gauss_legendre(cell.nodes).nodes) {
        path.samples.push_back(go_to(std::clamp(start + share * cell.length, now, span.end)));
      }
      start += cell.length;
      path.cells.push_back({stretch * cell.length, cell.nodes});
    }
    ends.push_back(go_to(path.duration = span.end));
    path.waits.push_back({first_edge, std::ssize(path.cells)});
  };
  items_.sequence().play([&](const SequenceItem& item, TimeSpan span) {
    if (!has_happened(span.start, until)) return false;
    Progress::stay();
    require_frame_memory(model_, double(path.steps.size()));
    if (item.kind == SequenceItem::Kind::kWait) {
      take_wait(item, span);
    } else {
      path.steps.push_back({item, {}, runner});
      items_.gate(item.which, {&runner, 1});
    }
    return true;
  });
  path.last = std::move(runner.state);
  path.points = std::ssize(path.samples);
  path.samples.insert(path.samples.end(), ends.begin(), ends.end());
  return path;
}

ArrayJet TogglingFrame::whole_turn(std::span<const double> pulse) {
  Runner runner = identity(pulse);
  const Sequence& sequence = items_.sequence();
  sequence.play([&](const SequenceItem& item, TimeSpan span) {
    if (item.kind == SequenceItem::Kind::kWait) {
      items_.wait(item.drive, {span.start, span.end, sequence.waits()[item.which], span},
                  {&runner, 1});
    } else {
      items_.gate(item.which, {&runner, 1});
    }
    return true;
  });
  std::vector<Matrix> jet;
  read_columns(runner.state, model_.dimension, jet);
  return {jet[0], {jet.begin() + 1, jet.end()}};
}

void TogglingFrame::pull_back(const FramePath& path, const FrameSlopes& slopes, const Shot& shot,
                              std::span<double> by_pulse) {
  SequenceSlopes by_items(moved_, shot.values, shot.by_values);
  Runner costate{{}, RealJet::Zero(path.last.rows(), path.last.cols()), 0, by_pulse};
  Index point = path.points;
  Index end = std::ssize(slopes.by_ends);
  TimeSlopes of_wait;
  for (Index k = std::ssize(path.steps); k-- > 0;) {
    const FramePath::Step& step = path.steps[k];
    if (point > 0 && path.samples[point - 1].step == k + 1) {
      costate.state += slopes.by_points[--point];
    }
    if (step.item.kind == SequenceItem::Kind::kGate) {
      items_.gate_back(step.item.which, {&step.before, 1}, {&costate, 1}, by_items);
      continue;
    }
    // The points stay where they are: only the ends of a wait and of its segments move.
    const TimeSlopes own =
        items_.wait_back(step.item.drive, step.part, {&step.before, 1}, {&costate, 1}, by_items);
    const auto ends_at = [&](Index place) {
      return path.samples[path.points + end - 1].step == place;
    };
    if (end % 2 == 0 && ends_at(k + 1)) of_wait = {0, 0, own.to + slopes.by_ends[--end]};
    of_wait.duration += own.duration;
    if (!ends_at(k)) continue;
    of_wait.from = own.from + slopes.by_ends[--end];
    by_items.add_wait(step.item.which, of_wait);
  }
  by_items.finish();
}

}  // namespace qestim::detail
