#include "core/information/top_levels.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "core/blocks/block_state.hpp"
#include "core/generator/layout.hpp"
#include "core/model/sequence.hpp"
#include "core/numerics/progress.hpp"
#include "core/operators/fock.hpp"
#include "core/operators/kets.hpp"

namespace qestim::detail {
namespace {

template <class Visit>
void for_each_transition(const SparseMatrix& op, const Visit& visit) {
  for (Index to = 0; to < op.rows(); ++to) {
    for (SparseMatrix::InnerIterator it(op, to); it; ++it) {
      if (it.value() != 0.0) visit(Index(it.col()), to, it.value());
    }
  }
}

/// Every matrix that multiplies the state or its derivatives. For a jump L that includes L'L, which
/// may add photons to a mode though L only takes them, as for L = a[0] + a[1].
std::vector<SparseMatrix> acting_matrices(const Model& model) {
  std::vector<SparseMatrix> all;
  const auto add_jet = [&](const SparseJet& jet) {
    all.push_back(jet.value);
    all.insert(all.end(), jet.derivatives.begin(), jet.derivatives.end());
  };
  const auto add_operator = [&](const TimedOperator& op, Index /*control*/) {
    for (const TimedOperator::Term& term : op.terms) add_jet(term.matrix.whole());
  };
  const auto add_decay = [&](const Decay& decay) {
    const std::size_t first = all.size();
    add_operator(decay.jump, kNoControl);
    SparseMatrix outline(model.dimension, model.dimension);
    for (std::size_t k = first; k < all.size(); ++k) {
      outline += SparseMatrix(all[k].cwiseAbs().cast<Complex>());
    }
    all.emplace_back(SparseMatrix(outline.adjoint()) * outline);
  };
  for (const Process& process : model.processes()) {
    by_kind(
        process, [&](const Channel& channel) { std::ranges::for_each(channel.operators, add_jet); },
        [&](const MasterEquation&) {
          model.for_each_term({add_operator, add_decay, [&](const TimedOperator& op, double) {
                                 add_operator(op, kNoControl);
                               }});
        });
  }
  for (const auto& gate : model.sequence ? model.sequence->gates() : Sequence::Gates()) {
    std::ranges::for_each(gate->operators, add_jet);
  }
  return all;
}

/// Marks where the transition would start if it were repeated, if it would then pass the top.
void mark_next_rung(const Space& space, Index from, Index to, std::vector<Region>& edges) {
  // An exponential links all levels, but is wrong only near the top.
  constexpr Index kDeepestEdge = 4;
  std::vector<std::pair<std::size_t, Index>> passing;
  Index all_raised = from;
  Index stride = 1;
  for (std::size_t site = space.size(); site-- > 0; stride *= space[site].levels) {
    const Index levels = space[site].levels;
    const Index reached = to / stride % levels;
    const Index rise = reached - from / stride % levels;
    if (!space[site].is_cut_off() || rise <= 0) continue;
    all_raised += rise * stride;
    if (reached + std::min(rise, kDeepestEdge) >= levels) {
      passing.emplace_back(site, from + rise * stride);
    }
  }
  for (const auto& [site, one_raised] : passing) {
    edges[site][one_raised] = true;
    edges[site][all_raised] = true;
  }
}

/// Calls `visit(i, j, entry)` for the entries of one of a state's matrices, but for those between
/// blocks.
void for_each_held(const StateJet& state, std::size_t order, const auto& visit) {
  const Matrix& matrix = part_of(state, Index(order));
  for (Index j = 0; !state.blocks && j < matrix.cols(); ++j) {
    for (Index i = 0; i < matrix.rows(); ++i) visit(i, j, matrix(i, j));
  }
  Matrix part;
  for (Index block = 0; state.blocks && block < state.blocks->count(); ++block) {
    const std::vector<Index> levels = state.blocks->levels(block);
    read_hermitian(coordinates_of(matrix) + state.blocks->first_coordinate(block), 1,
                   std::ssize(levels), part);
    for (Index j = 0; j < part.cols(); ++j) {
      for (Index i = 0; i < part.rows(); ++i) visit(levels[i], levels[j], part(i, j));
    }
  }
}

RealVector squared_rows(const StateJet& state, std::size_t order) {
  RealVector sums = RealVector::Zero(dimension_of(state));
  for_each_held(state, order, [&](Index i, Index, Complex entry) { sums[i] += std::norm(entry); });
  return sums;
}

Complex held_entry(const StateJet& state, std::size_t order, Index i, Index j) {
  const Matrix& matrix = part_of(state, Index(order));
  if (!state.blocks) return matrix(i, j);
  if (state.blocks->place(i).block != state.blocks->place(j).block) return 0;
  const EntryPlace place = state.blocks->entry_place(std::min(i, j), std::max(i, j));
  const double* const numbers = coordinates_of(matrix);
  if (i == j) return numbers[place.real];
  return Complex(numbers[place.real], (i < j ? 1 : -1) * numbers[place.imaginary]) /
         std::numbers::sqrt2;
}

}  // namespace

Region edge_within(const Model& narrow, const Model& wide, const std::vector<Index>& places) {
  constexpr double kSameEntry = 1e-12;
  const std::vector<SparseMatrix> own = acting_matrices(narrow);
  const std::vector<SparseMatrix> other = acting_matrices(wide);
  // A term may vanish altogether for want of levels.
  Region edge(narrow.dimension, own.size() != other.size());
  if (own.size() != other.size()) return edge;
  std::vector<Index> origins(wide.dimension, -1);
  for (Index i = 0; i < narrow.dimension; ++i) origins[places[i]] = i;
  const auto differ = [](Complex a, Complex b) {
    return std::abs(a - b) > kSameEntry * std::abs(a);
  };
  for (std::size_t k = 0; k < own.size(); ++k) {
    for_each_transition(own[k], [&](Index from, Index to, Complex value) {
      if (differ(value, other[k].coeff(places[to], places[from]))) edge[from] = true;
    });
    for_each_transition(other[k], [&](Index from, Index to, Complex value) {
      if (origins[from] < 0) return;
      if (origins[to] < 0 || differ(value, own[k].coeff(origins[to], origins[from]))) {
        edge[origins[from]] = true;
      }
    });
  }
  return edge;
}

std::vector<Region> guessed_edges(const Model& model, const Space& space) {
  std::vector<Region> edges(space.size(), Region(model.dimension));
  for (const SparseMatrix& op : acting_matrices(model)) {
    for_each_transition(
        op, [&](Index from, Index to, Complex) { mark_next_rung(space, from, to, edges); });
  }
  return edges;
}

bool can_reach(const Model& model, const Region& region) {
  if (std::ranges::count(region, true) == 0) return false;
  std::vector<std::vector<Index>> onward(model.dimension);
  for (const SparseMatrix& op : acting_matrices(model)) {
    for_each_transition(op, [&](Index from, Index to, Complex) { onward[from].push_back(to); });
  }
  Region is_reached(model.dimension);
  std::vector<Index> pending;
  const auto reach = [&](Index state) {
    if (!is_reached[state]) pending.push_back(state);
    is_reached[state] = true;
  };
  for (std::size_t order = 0; order <= model.probe.drho.size(); ++order) {
    const RealVector weights = squared_rows(model.probe, order);
    for (Index i = 0; i < model.dimension; ++i) {
      if (weights[i] > 0) reach(i);
    }
  }
  while (!pending.empty()) {
    const Index state = pending.back();
    if (region[state]) return true;
    pending.pop_back();
    std::ranges::for_each(onward[state], reach);
  }
  return false;
}

std::vector<double> times_to_look(const Model& model, const SolverOptions& solver,
                                  const Pulse& pulse, Index count) {
  constexpr double kWorkOfASecond = 5e9;
  constexpr double kSlightWork = 1e8;
  constexpr double kMostLooks = 4096;
  if (!model.evolves()) return {model.duration};
  const Shot shot{amplitudes(pulse), &model.probe};
  const double work = propagation_cost(model, solver, shot, false).multiply_adds;
  count = std::max(count, Index(std::fmin(work / kWorkOfASecond, kMostLooks)));
  // Squaring takes nearly as long for a part of the way as for all of it.
  if (model.is_single_step() && model.segments == 1 && !model.depends_on_time()) {
    for (Model leg = model; count > 1; count /= 2) {
      leg.duration = model.duration / double(count);
      const double each = propagation_cost(leg, solver, shot, false).multiply_adds;
      if (double(count) * each <= 3 * work + kSlightWork) break;
    }
  }
  std::vector<double> times;
  // A damped state may overshoot early on.
  for (Index early = count / 8; early > 0; early /= 2) {
    times.push_back(model.duration / double(count) / double(3 * early * early));
  }
  for (Index k = 1; k < count; ++k) {
    const double jitter = std::fmod(double(k) * std::numbers::phi, 1) - 0.5;
    times.push_back(model.duration * (double(k) + jitter) / double(count));
  }
  times.push_back(model.duration);
  return times;
}

StateOnItsWay::StateOnItsWay(const Model& model, const SolverOptions& solver, const Pulse& pulse)
    : model_(model),
      pulse_(pulse),
      propagator_(make_propagator(model, solver)),
      state_(model.probe) {
  if (model.has_memory() && model.evolves())
    members_.emplace(model, solver, Design{model.probe, pulse, {}});
}

void StateOnItsWay::go_to(double time, const std::function<void()>& pause) {
  if (members_) {
    state_ = members_->at(time, {});
    return;
  }
  const Shot shot{amplitudes(pulse_), &state_};
  if (!model_.evolves()) state_ = std::move(propagator_->propagate({&shot, 1})[0]);
  for (const double from = time_; model_.evolves() && time_ < time;) {
    const Progress rest(time_ - from, time - from, time - from);
    Leg leg = propagator_->advance_a_leg(shot, time_, time);
    state_ = std::move(leg.state);
    time_ = leg.end;
    if (time_ < time) pause();
  }
}

WeightWatch::WeightWatch(std::vector<Region> regions, std::size_t unknowns)
    : regions_(std::move(regions)),
      sizes_(1 + unknowns),
      distances_(sizes_),
      weights_(regions_.size(), sizes_) {}

void WeightWatch::look(const StateJet& state) {
  if (!state.is_ket()) return note_weights(state);
  note_weights(without_own_phase(state, 1));
}

void WeightWatch::compare(const StateJet& state, const StateJet& other,
                          const std::vector<Index>& places) {
  look(state);
  if (state.is_ket() != other.is_ket()) {
    return note_distances(density_jet(state), density_jet(other), places);
  }
  if (!state.is_ket()) return note_distances(state, other, places);
  Complex overlap = 0;
  for (Index i = 0; i < other.rho.rows(); ++i) {
    overlap += std::conj(other.rho(i, 0)) * state.rho(places[i], 0);
  }
  note_distances(without_own_phase(state, 1),
                 without_own_phase(other, std::polar(1.0, std::arg(overlap))), places);
}

void WeightWatch::note_weights(const StateJet& state) {
  for (std::size_t order = 0; order <= state.drho.size(); ++order) {
    const RealVector weights = order == 0 ? basis_populations(state) : squared_rows(state, order);
    sizes_[order] = std::max(sizes_[order], weights.sum());
    for (std::size_t k = 0; k < regions_.size(); ++k) {
      double weight = 0;
      for (Index i = 0; i < weights.size(); ++i) weight += regions_[k][i] ? weights[i] : 0;
      weights_[k][order] = std::max(weights_[k][order], weight);
    }
  }
}

void WeightWatch::note_distances(const StateJet& state, const StateJet& other,
                                 const std::vector<Index>& places) {
  for (std::size_t order = 0; order <= state.drho.size(); ++order) {
    double distance = 0;
    for_each_held(other, order, [&](Index i, Index j, Complex narrow) {
      distance += std::norm(held_entry(state, order, places[i], places[j]) - narrow);
    });
    distances_[order] = std::max(distances_[order], distance);
  }
}

double WeightWatch::share(const std::vector<double>& peaks, const std::vector<double>& blur) const {
  double largest = peaks[0];
  for (std::size_t a = 0; a < blur.size(); ++a) {
    const double excess = peaks[1 + a] - blur[a] * blur[a];
    if (excess > 0) largest = std::max(largest, excess / std::max(sizes_[1 + a], excess));
  }
  return largest;
}

std::vector<double> WeightWatch::weights(const std::vector<double>& blur) const {
  std::vector<double> shares;
  shares.reserve(weights_.size());
  for (const std::vector<double>& peaks : weights_) shares.push_back(share(peaks, blur));
  return shares;
}

double WeightWatch::distance(const std::vector<double>& blur) const {
  return share(distances_, blur);
}

}  // namespace qestim::detail
