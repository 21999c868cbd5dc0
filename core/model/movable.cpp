#include "core/model/movable.hpp"

#include <algorithm>
#include <cmath>

#include "core/model/sequence.hpp"

namespace qestim::detail {
namespace {

class SumOfWaits final : public MovableArrays {
 public:
  SumOfWaits(std::shared_ptr<MovableArrays> terms, std::vector<double> weights)
      : terms_(std::move(terms)), weights_(std::move(weights)) {}

  const std::vector<ArrayJet>& at(std::span<const double> values) override {
    const std::vector<ArrayJet>& terms = terms_->at(values);
    double sum = 0;
    for (std::size_t k = 0; k < terms.size(); ++k) sum += weights_[k] * terms[k].rho(0, 0).real();
    if (!(sum > 0)) throw InvalidValues("the waits of time.sequence add up to no time");
    sum_[0].rho(0, 0) = sum;
    return sum_;
  }

  void pull_back(std::span<const double> values, std::span<const ArrayJet> by_arrays,
                 std::span<double> by_values) override {
    std::vector<ArrayJet> slopes;
    slopes.reserve(weights_.size());
    for (const double weight : weights_) slopes.push_back({weight * by_arrays[0].rho, {}});
    terms_->pull_back(values, slopes, by_values);
  }

  [[nodiscard]] bool is_varied() const override { return terms_->is_varied(); }

 private:
  std::shared_ptr<MovableArrays> terms_;
  std::vector<double> weights_;
  std::vector<ArrayJet> sum_{{Matrix(1, 1), {}}};
};

}  // namespace

std::shared_ptr<MovableArrays> make_duration(std::shared_ptr<MovableArrays> terms,
                                             std::vector<double> weights) {
  return std::make_shared<SumOfWaits>(std::move(terms), std::move(weights));
}

Channel sparse_channel(std::span<const ArrayJet> operators) {
  Channel channel;
  for (const ArrayJet& op : operators) {
    SparseJet& sparse = channel.operators.emplace_back(SparseJet{op.rho.sparseView(0, 0), {}});
    for (const Matrix& d : op.drho) sparse.derivatives.emplace_back(d.sparseView(0, 0));
  }
  return channel;
}

double MovableArrays::number_at(std::span<const double> values) {
  return at(values).front().rho(0, 0).real();
}

void MovableArrays::pull_back_number(std::span<const double> values, double by_number,
                                     std::span<double> by_values) {
  const ArrayJet slope{Matrix::Constant(1, 1, by_number), {}};
  pull_back(values, {&slope, 1}, by_values);
}

std::vector<std::shared_ptr<MovableArrays>> Movable::arrays() const {
  std::vector all{duration, waits, gates,      kraus,     probe,  pulse,
                  overhead, povm,  observable, confusion, photons};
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
  if (settles) return 0;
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
  ++readings_;
}

void MovedModel::move_to(std::span<const double> values) {
  std::vector<double> all = movable().completed(values);
  if (is_settled_ && all == *point_) return;
  is_settled_ = false;
  ++moves_;
  if (movable().duration) model_.duration = movable().duration->number_at(all);
  if (movable().waits || movable().gates) move_sequence(all);
  if (replaces_terms(all)) read(all);
  *point_ = std::move(all);
  check_rates();
  is_settled_ = true;
}

void MovedModel::move_sequence(std::span<const double> values) {
  std::vector<double> waits = nominal_.sequence->waits();
  if (movable().waits) {
    std::ranges::transform(movable().waits->at(values), waits.begin(), [](const ArrayJet& wait) {
      return std::max(wait.rho(0, 0).real(), 0.0);
    });
  }
  Sequence::Gates gates = nominal_.sequence->gates();
  std::span<const ArrayJet> operators;
  if (movable().gates) operators = movable().gates->at(values);
  for (const Index gate : movable().moving_gates) {
    const std::size_t count = gates[gate]->operators.size();
    gates[gate] = std::make_shared<Channel>(sparse_channel(operators.first(count)));
    operators = operators.subspan(count);
  }
  model_.sequence =
      std::make_shared<Sequence>(nominal_.sequence->with(std::move(waits), std::move(gates)));
  model_.duration = model_.sequence->duration();
}

void MovedModel::check_rates() {
  const auto is_positive = [](Complex z) {
    return z.real() >= 0 && std::abs(z.imag()) <= 1e-12 * z.real();
  };
  for (const Bath& bath : model_.baths()) {
    try {
      if (is_positive(bath.deviation(0).value) && is_positive(bath.rate(0).value)) continue;
    } catch (const InputError& error) {
      throw InvalidValues(error.what());
    }
    throw InvalidValues(
        "a deviation or a correlation time of system.noise is negative or not real");
  }
  for (const Decay& decay : model_.edit_equation().decay) {
    // As in a job, only a rate that depends on time may be negative.
    if (decay.timed_rate.holds_time()) continue;
    decay.timed_rate ? decay.timed_rate->evaluate(0, rate_) : void(rate_ = decay.rate);
    if (!is_positive(rate_.value)) throw InvalidValues("a rate of decay is negative or not real");
  }
}

}  // namespace qestim::detail
