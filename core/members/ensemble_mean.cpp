#include "core/members/ensemble_mean.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/generator/layout.hpp"
#include "core/numerics/rounding.hpp"

namespace qestim::detail {
namespace {

/// In a fixed order, wherever the numbers lie in memory.
double largest_part(std::span<const double> numbers) {
  double largest = 0;
  for (const double number : numbers) largest = std::max(largest, std::abs(number));
  return largest;
}

void add_member(std::span<const double> row, const RealVector& weight, MeanState& mean) {
  StateJet& state = mean.state;
  const auto numbers = static_cast<std::size_t>(2 * state.rho.size());
  const auto rho = packed_matrix(row, state.rho.rows(), state.rho.cols(), 0);
  state.noise = std::max(state.noise, row.back());
  for (std::size_t order = 0; order <= state.drho.size(); ++order) {
    Matrix& sum = order == 0 ? state.rho : state.drho[order - 1];
    sum += weight[0] * packed_matrix(row, rho.rows(), rho.cols(), order);
    mean.sizes[order] += weight[0] * largest_part(row.subspan(order * numbers, numbers));
    if (order == 0 || std::cmp_greater_equal(order, weight.size())) continue;
    sum += weight[Index(order)] * rho;
    mean.sizes[order] += std::abs(weight[Index(order)]);
  }
}

}  // namespace

void pack_jet(const StateJet& jet, std::span<double> numbers) {
  for (std::size_t order = 0; order <= jet.drho.size(); ++order) {
    const Matrix& matrix = order == 0 ? jet.rho : jet.drho[order - 1];
    std::copy_n(reinterpret_cast<const double*>(matrix.data()), 2 * matrix.size(),
                numbers.subspan(2 * order * jet.rho.size()).begin());
  }
}

Eigen::Map<const Matrix> packed_matrix(std::span<const double> numbers, Index rows, Index columns,
                                       std::size_t order) {
  return {reinterpret_cast<const Complex*>(numbers.data()) + order * rows * columns, rows, columns};
}

double MeanState::change_from(const MeanState& other) const {
  double change = 0;
  for (std::size_t order = 0; order < sizes.size(); ++order) {
    const Matrix difference = order == 0 ? state.rho - other.state.rho
                                         : state.drho[order - 1] - other.state.drho[order - 1];
    const double size = std::max(sizes[order], other.sizes[order]);
    if (size > 0) change = std::max(change, difference.cwiseAbs().maxCoeff() / size);
  }
  return std::max(0.0, change - state.noise - other.state.noise);
}

std::vector<std::vector<double>> values_of_members(const Model& model, const Members& members,
                                                   Stretch which, std::span<const double> values) {
  std::vector<std::vector<double>> lists(which.count, model.movable->completed(values));
  for (Index k = 0; k < which.count; ++k) members.place(which.first + k, lists[k]);
  return lists;
}

Index members_at_once(const Model& model) {
  constexpr double kBytes = 16e6;
  // Two of the widest vectors in single precision.
  constexpr double kMost = 32;
  const double entries = std::max(model.density_entries(), model.final_entries());
  const double each = sizeof(Complex) * entries * double(1 + model.unknowns.size());
  return static_cast<Index>(std::clamp(kBytes / each, 1.0, kMost));
}

MeanState mean_state(const Model& model, const Members& members, std::span<const double> values,
                     const StatesAt& states_at, const Team& team) {
  const std::size_t unknowns = model.unknowns.size();
  const Matrix zero = Vector::Zero(model.final_dimension());
  MeanState mean{final_density(model, {zero, std::vector(unknowns, zero)}),
                 std::vector<double>(1 + unknowns)};
  // The state's noise ends its row.
  const Index width = 2 * mean.state.rho.size() * Index(1 + unknowns) + 1;
  const auto work = [&](Stretch which, std::span<double> rows) {
    for (const StateJet& state : states_at(values_of_members(model, members, which, values))) {
      pack_jet(final_density(model, state), rows);
      rows[width - 1] = state.noise;
      rows = rows.subspan(width);
    }
  };
  in_turns(team, members.size(), width, members_at_once(model), work,
           [&](Index member, std::span<const double> row) {
             add_member(row, members.weight(member), mean);
           });
  mean.state.noise += kRounding * std::sqrt(static_cast<double>(members.size()));
  return mean;
}

MemberSum<MeanState> converged_mean_state(const Model& model, double tolerance,
                                          std::span<const double> values, const StatesAt& states_at,
                                          const Team& team) {
  return converge<InvalidValues>(
      *model.ensemble, member_tolerance(tolerance),
      [&](const Members& members) { return mean_state(model, members, values, states_at, team); },
      [](const MeanState& one, const MeanState& other) { return one.change_from(other); });
}

}  // namespace qestim::detail
