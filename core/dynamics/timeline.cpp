#include "core/dynamics/timeline.hpp"

#include <fmt/format.h>

#include <array>

#include "core/numerics/error.hpp"
#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

/// A search for a target looks back by two steps.
constexpr std::size_t kHeldStates = 4;
/// After this many decay times, a derivative may be truly as small as its rounding error.
constexpr double kLongDecay = 30;

}  // namespace

Timeline::Timeline(const Model& model, const SolverOptions& solver, const Design& design,
                   Logbook& logbook, bool pauses_later)
    : model_(model),
      design_(design),
      played_(as_played(model, design.pulse)),
      propagator_(make_propagator(model, solver)),
      sizes_(derivative_sizes(model, {design.probe, played_, {}})),
      logbook_(logbook),
      name_(fmt::format("states-{}-steps-{}-tolerance-{}", logbook.sources.size(), model.steps,
                        solver.tolerance)),
      keeps_final_(pauses_later),
      is_adaptive_(solver.method == SolverOptions::Method::kOde && model.depends_on_time()),
      // The ODE solver follows a derivative no further below what it could reach.
      step_noise_(is_adaptive_ ? 1e-2 * std::min(1e-9, solver.tolerance > 0 ? solver.tolerance
                                                                            : kDefaultOdeTolerance)
                               : 0),
      save_points_(is_adaptive_ || model.has_memory()
                       ? SavePoints()
                       : plan_save_points(model, solver, shot_from(design.probe))) {
  if (model.has_memory()) members_.emplace(model, solver, design);
  bool is_first = true;
  bool is_saved = true;
  visit_sections([&](const std::string& name, const Keeper& keeper) {
    if (!is_saved) return;
    is_saved = logbook.checkpoints().recall(name, keeper);
    if (!is_saved && !is_first) throw InputError("cannot resume: the checkpoint lacks " + name);
    is_first = false;
  });
  logbook.sources.emplace_back([this](const SectionSink& sink) { visit_sections(sink); });
}

void Timeline::visit_sections(const SectionSink& each) {
  const std::array lists{std::pair("held", &held_), std::pair("underway", &underway_),
                         std::pair("final", &final_)};
  each(name_, [&](const Archive& archive) {
    archive.keep("parts", save_points_.parts);
    archive.keep("parts_per_leg", save_points_.parts_per_leg, save_points_.parts);
    archive.require(save_points_.parts_per_leg > 0, "parts_per_leg");
    for (const auto& [name, list] : lists) {
      archive.keep_each(name, *list, [&](const Archive& item, TimedState& timed) {
        item.keep("time", timed.first);
        item.require(timed.first >= 0 && timed.first <= model_.duration, "time");
        item.keep("noise", timed.second.noise);
        timed.second.drho.resize(model_.unknowns.size());
      });
    }
  });
  // A section for each matrix, as writing one takes two copies of it.
  for (const auto& [name, list] : lists) {
    const Index levels = list == &final_ ? model_.final_dimension() : model_.dimension;
    const SharedBlocks blocks = list == &final_ ? model_.final_blocks() : model_.blocks();
    for (std::size_t k = 0; k < list->size(); ++k) {
      StateJet& state = (*list)[k].second;
      for (std::size_t order = 0; order <= state.drho.size(); ++order) {
        Matrix& matrix = order == 0 ? state.rho : state.drho[order - 1];
        each(fmt::format("{}.{}-{}.order-{}", name_, name, k, order), [&](const Archive& archive) {
          archive.keep_matrix("matrix", matrix);
          if (state.rho.rows() == 1 && blocks) {
            state.blocks = blocks;
            archive.require(matrix.size() == (blocks->coordinates() + 1) / 2, "matrix");
            return;
          }
          const Index columns = state.is_ket() ? 1 : levels;
          archive.require(matrix.rows() == levels && matrix.cols() == columns, "matrix");
        });
      }
    }
  }
}

Shot Timeline::shot_from(const StateJet& state) const { return {amplitudes(played_), &state}; }

std::vector<std::size_t> Timeline::drop_rounding(StateJet& state, double time) const {
  std::vector<std::size_t> drowned;
  for (std::size_t a = 0; a < sizes_.at_once.size(); ++a) {
    const double size = state.drho[a].cwiseAbs().maxCoeff();
    const double reach = time * sizes_.per_time[a];
    if (size == 0 || size > state.noise * (sizes_.at_once[a] + reach) + step_noise_ * reach)
      continue;
    drowned.push_back(a);
    if (time * sizes_.decay_rate < kLongDecay) state.drho[a].setZero();
  }
  return drowned;
}

StateJet Timeline::travel(const StateJet& start, double from, double to) {
  if (!underway_.empty() && !(underway_[0].first > from && underway_[0].first <= to)) {
    underway_.clear();
  }
  while (underway_.empty() || underway_[0].first < to) {
    const double now = underway_.empty() ? from : underway_[0].first;
    const double next = std::min(to, save_points_.end_after(now, model_.duration));
    const Progress part(now - from, next - from, to - from);
    Leg leg = propagator_->advance_a_leg(shot_from(underway_.empty() ? start : underway_[0].second),
                                         now, next);
    underway_.clear();
    underway_.emplace_back(leg.end, std::move(leg.state));
    if (!is_adaptive_ || leg.end < to) logbook_.pause();
  }
  StateJet state = std::move(underway_[0].second);
  underway_.clear();
  return state;
}

StateJet Timeline::final_state(std::vector<std::string>& warnings) {
  const Shot shot = shot_from(design_.probe);
  StateJet state = !final_.empty() ? final_[0].second
                   : !members_ && model_.evolves() && (is_adaptive_ || save_points_.is_cut())
                       ? propagator_->observe(travel(design_.probe, 0, model_.duration))
                       : std::move(propagator_->propagate({&shot, 1})[0]);
  if (keeps_final_ && final_.empty()) final_.emplace_back(model_.duration, state);
  for (const std::size_t a : drop_rounding(state, model_.duration)) {
    warnings.push_back(fmt::format(
        "the effect of '{}' on the final state is no larger than the rounding errors on the way",
        model_.unknowns[a]));
  }
  return state;
}

void Timeline::adopt_final_state(StateJet state) {
  final_.clear();
  final_.emplace_back(model_.duration, std::move(state));
}

StateJet Timeline::at(double time) {
  if (members_) {
    StateJet state = members_->at(time, {});
    drop_rounding(state, time);
    return state;
  }
  while (!held_.empty() && held_.back().first > time) held_.pop_back();
  if (held_.empty()) held_.emplace_back(0, design_.probe);
  if (const auto& [from, state] = held_.back(); from < time) {
    const double leg = save_points_.end_after(0, model_.duration);
    const bool is_far = is_adaptive_ || (save_points_.is_cut() && time - from > 2 * leg);
    held_.emplace_back(time, is_far ? travel(state, from, time)
                                    : propagator_->advance(shot_from(state), from, time));
    if (held_.size() > kHeldStates) held_.pop_front();
  }
  StateJet state = propagator_->observe(held_.back().second);
  drop_rounding(state, time);
  return state;
}

}  // namespace qestim::detail
