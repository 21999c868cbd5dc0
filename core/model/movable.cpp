#include "core/model/movable.hpp"

#include <algorithm>
#include <cmath>

namespace qestim::detail {

double MovableArrays::number_at(std::span<const double> values) {
  return at(values).front().rho(0, 0).real();
}

void MovableArrays::pull_back_number(std::span<const double> values, double by_number,
                                     std::span<double> by_values) {
  const ArrayJet slope{Matrix::Constant(1, 1, by_number), {}};
  pull_back(values, {&slope, 1}, by_values);
}

std::vector<std::shared_ptr<MovableArrays>> Movable::arrays() const {
  std::vector all{duration, kraus, probe, pulse, overhead, povm, observable, confusion, photons};
  std::erase(all, nullptr);
  return all;
}

std::vector<double> Movable::completed(std::span<const double> values) const {
  std::vector<double> all = nominal;
  std::ranges::copy(values, all.begin());
  return all;
}

double Model::duration_at(std::span<const double> values) const {
  return movable && movable->duration ? movable->duration->number_at(values) : duration;
}

double Model::cycle(std::span<const double> values) const {
  return duration_at(values) +
         (movable && movable->overhead ? movable->overhead->number_at(values) : overhead);
}

MovedModel::MovedModel(const Model& nominal) : nominal_(nominal), model_(nominal) {
  read(movable().nominal);
}

void MovedModel::read(std::span<const double> values) {
  MovableEquation found = movable().equation(values);
  model_.edit_equation() = std::move(found.equation);
  point_ = std::move(found.point);
  is_local_ = is_local_ || found.is_local;
}

void MovedModel::move_to(std::span<const double> values) {
  std::vector<double> all = movable().completed(values);
  if (movable().duration) model_.duration = movable().duration->number_at(all);
  if (replaces_terms(all)) read(all);
  *point_ = std::move(all);
  for (const Decay& decay : model_.edit_equation().decay) {
    // As in a job, only a rate that depends on time may be negative.
    if (decay.timed_rate.holds_time()) continue;
    decay.timed_rate ? decay.timed_rate->evaluate(0, rate_) : void(rate_ = decay.rate);
    if (rate_.value.real() >= 0 && std::abs(rate_.value.imag()) <= 1e-12 * rate_.value.real()) {
      continue;
    }
    throw InvalidValues("a rate of decay is negative or not real");
  }
}

}  // namespace qestim::detail
