#include "core/noise/cumulant.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/numerics/legendre.hpp"
#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

/// Of K's matrix, each of which is gathered from all components.
constexpr double kMostCumulantEntries = 4e8;
/// How many times over its sandwiches must fill that matrix before regrouping them pays.
constexpr double kLeastFillsToRegroup = 4;

Matrix commutator(const Matrix& a, const Matrix& b) { return times(a, b) - times(b, a); }

Operator sparse_operator(const Matrix& matrix) {
  return SparseMatrix(matrix.sparseView(matrix.cwiseAbs().maxCoeff(), 1e-16));
}

double entries_of(const Superoperator& map) {
  double entries = 0;
  for (const Sandwich& part : map) entries += 2 * part.left.entries() * part.right.entries();
  return entries;
}

/// The same sum of 2 E rho F', as one sandwich for each entry of the E. Every dense sandwich fills
/// the map's whole matrix, which these together do only once.
Superoperator by_left_entries(const Superoperator& map, Index d) {
  Matrix lefts(d * d, std::ssize(map));
  Matrix rights(d * d, std::ssize(map));
  for (Index m = 0; m < std::ssize(map); ++m) {
    lefts.col(m) = Matrix(*map[m].left.whole()).reshaped();
    rights.col(m) = Matrix(*map[m].right.whole()).reshaped();
  }
  const Matrix sums = times_adjoint(rights, lefts);
  Superoperator regrouped;
  for (Index entry = 0; entry < d * d; ++entry) {
    if (sums.col(entry).isZero(0)) continue;
    SparseMatrix unit(d, d);
    unit.insert(entry % d, entry / d) = 1;
    unit.makeCompressed();
    regrouped.push_back({2, unit, sparse_operator(sums.col(entry).reshaped(d, d))});
  }
  return regrouped;
}

/// Points and weights on [0, 1] for exp(s K) x and exp((1 - s) K') y. The panels shrink towards
/// both ends, where the fastest decay is over in 1 / `norm`, and follow the `turning`.
std::vector<std::pair<double, double>> graded_rule(double norm, double turning) {
  constexpr double kMostPanels = 2048;
  const double longest = std::max(4 / turning, 1 / kMostPanels);
  const GaussRule& gauss = gauss_legendre(norm < 0.1 ? 3 : norm < 1 ? 5 : 10);
  std::vector<std::pair<double, double>> rule;
  for (double from = 0; from < 0.5;) {
    const double length = std::min({0.5 - from, std::max(from, 2 / norm), longest});
    for (Index k = 0; k < gauss.nodes.size(); ++k) {
      rule.emplace_back(from + length * gauss.nodes[k], length * gauss.weights[k]);
    }
    from += length;
  }
  rule.reserve(2 * rule.size());
  for (std::size_t k = rule.size(); k-- > 0;) rule.emplace_back(1 - rule[k].first, rule[k].second);
  return rule;
}

/// The product rule backwards: df/dV for each order, where `slopes` meet these memories.
std::vector<RealMatrix> slopes_by_operator(const std::vector<RealMatrix>& slopes,
                                           const RealMatrix& memory) {
  const Index rank = slopes[0].cols();
  std::vector<RealMatrix> by_orders{times(slopes[0], memory.topRows(rank))};
  for (Index a = 1; a < std::ssize(slopes); ++a) {
    by_orders[0] += times(slopes[a], memory.middleRows(a * rank, rank));
    by_orders.push_back(times(slopes[a], memory.topRows(rank)));
  }
  return by_orders;
}

}  // namespace

Cumulant::Cumulant(const Model& model, FramePath path, std::span<const FrequencyRule> rules)
    : model_(model),
      path_(std::move(path)),
      rules_(rules),
      layout_{model.dimension, std::ssize(model.unknowns), false},
      generator_(jet_of_fields(), layout_),
      steppers_(generator_, nullptr, false) {}

// K rho = -sum_m [E_m, [F_m, rho]], with E the components and F = sum_n M_mn E_n.
std::vector<Superoperator> Cumulant::jet_of_fields() {
  const Index d = layout_.dimension;
  std::vector<Superoperator> jet(1 + layout_.unknowns);
  std::vector<Matrix> products(jet.size(), Matrix::Zero(d, d));
  fields_.reserve(rules_.size());
  for (std::size_t k = 0; k < rules_.size(); ++k) {
    Field& field =
        fields_.emplace_back(Field{{path_, model_.spectra()[k].coupling, layout_}, {}, {}});
    const RealMatrix& basis = field.seen.basis;
    const RealMatrix& signal = field.seen.signal;
    const Index rank = basis.cols();
    if (rank == 0) continue;
    field.past = memory_of_past(path_.cells, rules_[k], signal);
    for (Index m = 0; m < rank; ++m) {
      read_hermitian(&basis(0, m), 1, d, field.components.emplace_back());
    }
    const RealMatrix& past = field.past.moments;
    for (Index order = 0; order < std::ssize(jet); ++order) {
      RealMatrix pairs = times_adjoint(past.middleRows(order * rank, rank), signal.topRows(rank));
      if (order > 0)
        pairs += times_adjoint(past.topRows(rank), signal.middleRows(order * rank, rank));
      const RealMatrix earlier = times(basis, pairs);
      Matrix partner;
      for (Index m = 0; m < rank && !pairs.isZero(0); ++m) {
        read_hermitian(&earlier(0, m), 1, d, partner);
        products[order] += times(field.components[m], partner);
        const Sandwich part{2, sparse_operator(field.components[m]), sparse_operator(partner)};
        if (!part.right.is_zero()) jet[order].push_back(part);
      }
    }
  }
  // Where the matrix is not held whole, the norms of so many sandwiches would bound it poorly.
  const auto size = double(layout_.size());
  double entries = 0;
  for (Superoperator& map : jet) {
    if (size <= kMostForWholeMatrices && entries_of(map) > kLeastFillsToRegroup * 2 * size * size)
      map = by_left_entries(map, d);
    entries += entries_of(map);
  }
  if (entries > kMostCumulantEntries) {
    throw RunError(fmt::format(
        "the second cumulant of a spectrum has {:.2g} terms for these {} levels, and the limit is "
        "{:.0e}; give the noise a correlation_time in place of its spectrum",
        entries, d, kMostCumulantEntries));
  }
  for (std::size_t order = 0; order < jet.size(); ++order) {
    if (!products[order].isZero(0))
      jet[order].push_back({-2, sparse_operator(products[order]), {}});
  }
  shift_ = (products[0] - products[0].adjoint()).cwiseAbs().rowwise().sum().maxCoeff();
  return jet;
}

double Cumulant::exponentiate(RealJet& state, double share, bool is_adjoint) const {
  Schedule schedule(generator_, 1);
  schedule.append(0, {&share, 1});
  Trajectory run{{schedule, {}}, state};
  Trajectory* const pointer = &run;
  const StepperChoice::Choice choice = steppers_.cheapest(run);
  if (is_adjoint) {
    choice.stepper->differentiate({&pointer, 1}, [&](Trajectory& end) { end.state = state; });
  } else {
    choice.stepper->forward({&pointer, 1});
  }
  state = std::move(run.state);
  return choice.noise;
}

StateJet Cumulant::apply(const StateJet& probe, double share) const {
  RealJet state = layout_.encode_probe(probe);
  const double noise = exponentiate(state, share, false);
  StateJet result = layout_.decode(state);
  result.noise = probe.noise + noise;
  return result;
}

// df/dK is the integral of y(s) x(s)^T, with x the state after the share s and y its costate.
std::vector<Cumulant::FieldSlopes> Cumulant::slopes_of_fields(RealJet state,
                                                              RealJet costate) const {
  const auto rule = graded_rule(steppers_.terms()[0].norm, shift_);
  std::vector<RealJet> states;
  states.reserve(rule.size());
  double share = 0;
  for (const auto& point : rule) {
    exponentiate(state, point.first - std::exchange(share, point.first), false);
    states.push_back(state);
  }
  std::vector<FieldSlopes> slopes;
  for (const Field& field : fields_) {
    const std::vector<RealMatrix> zeros(1 + layout_.unknowns,
                                        RealMatrix::Zero(layout_.size(), field.seen.basis.cols()));
    slopes.push_back({zeros, zeros});
  }
  RealVector column(layout_.size());
  const auto add = [&](Index order, double weight, const Matrix& x, const Matrix& y) {
    for (std::size_t k = 0; k < fields_.size(); ++k) {
      for (Index m = 0; m < std::ssize(fields_[k].components); ++m) {
        const Matrix& component = fields_[k].components[m];
        write_hermitian(commutator(commutator(component, x), y), column.data(), 1);
        slopes[k].by_later[order].col(m) -= weight * column;
        write_hermitian(commutator(x, commutator(y, component)), column.data(), 1);
        slopes[k].by_earlier[order].col(m) -= weight * column;
      }
    }
  };
  share = 1;
  for (std::size_t n = rule.size(); n-- > 0;) {
    const auto [own, weight] = rule[n];
    exponentiate(costate, std::exchange(share, own) - own, true);
    const StateJet x = layout_.decode(states[n]);
    const Costate y = layout_.decode(costate);
    add(0, weight, x.rho, y.rho);
    for (Index a = 0; a < layout_.unknowns; ++a) {
      add(0, weight, x.drho[a], y.drho[a]);
      add(1 + a, weight, x.rho, y.drho[a]);
    }
  }
  return slopes;
}

void Cumulant::pull_back_field(std::size_t field, const FieldSlopes& by_field, FrameSlopes& slopes,
                               std::span<double> by_values) const {
  const auto& [seen, past, components] = fields_[field];
  if (components.empty()) return;
  const Memory future = memory_of_future(path_.cells, rules_[field], seen.signal);
  const auto by_operator = [&](const RealMatrix& of_past, const RealMatrix& of_future) {
    std::vector<RealMatrix> sums = slopes_by_operator(by_field.by_later, of_past);
    const std::vector<RealMatrix> others = slopes_by_operator(by_field.by_earlier, of_future);
    for (std::size_t order = 0; order < sums.size(); ++order) sums[order] += others[order];
    return sums;
  };
  seen.pull_back(by_operator(from_moments(path_.cells, past.moments),
                             from_moments(path_.cells, future.moments)),
                 slopes, by_values);
  if (by_values.empty()) return;
  // A wait that ends later holds its last V for longer.
  const std::vector<RealMatrix> at_edges = by_operator(past.at_edges, future.at_edges);
  for (Index end = 0; end < std::ssize(slopes.by_ends); ++end) {
    const FramePath::Ends& wait = path_.waits[end / 2];
    const Index edge = end % 2 == 0 ? wait.first_edge : wait.last_edge;
    for (std::size_t order = 0; order < at_edges.size(); ++order) {
      slopes.by_ends[end] +=
          (end % 2 == 0 ? -1 : 1) *
          at_edges[order].col(edge).dot(seen.samples[order].col(path_.points + end));
    }
  }
  if (model_.spectra()[field].density->holds().varied)
    pull_back_spectrum(field, by_field, by_values);
}

void Cumulant::pull_back_spectrum(std::size_t field, const FieldSlopes& by_field,
                                  std::span<double> by_values) const {
  const SeenOperator& seen = fields_[field].seen;
  const FrequencyRule& rule = rules_[field];
  std::vector<RealMatrix> by_pairs;
  by_pairs.reserve(by_field.by_later.size());
  for (const RealMatrix& slope : by_field.by_later)
    by_pairs.push_back(adjoint_times(slope, seen.basis));
  const Index rank = seen.basis.cols();
  RealMatrix by_moments(seen.signal.rows(), seen.signal.cols());
  Index row = 0;
  for (const RealMatrix& of_order : slopes_by_operator(by_pairs, seen.signal)) {
    by_moments.middleRows(std::exchange(row, row + rank), rank) = of_order;
  }
  const RealMatrix by_weights = slopes_by_weights(path_.cells, rule, seen.signal, by_moments);
  std::vector<Complex> by_density(by_weights.cols());
  for (Index n = 0; n < by_weights.rows(); ++n) {
    for (Index order = 0; order < by_weights.cols(); ++order) {
      by_density[order] = rule.widths[n] * by_weights(n, order);
    }
    (void)model_.spectra()[field].density->pull_back(rule.frequencies[n], by_density, by_values);
  }
}

Costate Cumulant::pull_back(const StateJet& probe, const Costate& costate, FrameSlopes* slopes,
                            std::span<double> by_values) const {
  RealJet returning = layout_.encode(costate);
  if (slopes != nullptr) {
    const std::vector<FieldSlopes> by_fields =
        slopes_of_fields(layout_.encode_probe(probe), returning);
    for (std::size_t k = 0; k < fields_.size(); ++k)
      pull_back_field(k, by_fields[k], *slopes, by_values);
  }
  exponentiate(returning, 1, true);
  return layout_.decode_costate(returning, probe);
}

}  // namespace qestim::detail
