#include "core/sequences/sequence_slopes.hpp"

#include <algorithm>

#include "core/sequences/gate_map.hpp"

namespace qestim::detail {

SequenceSlopes::SequenceSlopes(const MovedModel* moved, std::span<const double> shot_values,
                               std::span<double> by_shot_values)
    : values(shot_values),
      by_values(moved != nullptr ? by_shot_values : std::span<double>()),
      movable_(by_values.empty() ? nullptr : &moved->movable()) {
  if (movable_ == nullptr) return;
  const std::shared_ptr<const Sequence>& sequence = moved->model().sequence;
  if (movable_->duration) by_waits_.resize(sequence ? sequence->waits().size() : 1);
  if (!movable_->gates || !movable_->gates->is_varied()) return;
  first_operators_.push_back(0);
  for (const Index gate : movable_->moving_gates) {
    first_operators_.push_back(first_operators_.back() + sequence->gates()[gate]->operators.size());
  }
  by_operators_ = zero_slopes(movable_->gates->at(values));
}

void SequenceSlopes::add_wait(Index wait, const TimeSlopes& slopes, double turns) {
  if (by_waits_.empty()) return;
  by_waits_[wait] += slopes.to + turns * by_delay_;
  by_delay_ += slopes.from + slopes.to;
  by_duration_ += slopes.duration;
}

void SequenceSlopes::add_gate(Index gate, const Layout& layout, const RealJet& state,
                              const RealJet& costate) {
  if (by_operators_.empty()) return;
  const std::vector<Index>& moving = movable_->moving_gates;
  const auto found = std::ranges::lower_bound(moving, gate);
  if (found == moving.end() || *found != gate) return;
  const std::size_t first = first_operators_[found - moving.begin()];
  const std::size_t count = first_operators_[found - moving.begin() + 1] - first;
  add_gate_slopes(layout, std::span(movable_->gates->at(values)).subspan(first, count), state,
                  costate, std::span(by_operators_).subspan(first, count));
}

void SequenceSlopes::finish() {
  if (!by_operators_.empty()) movable_->gates->pull_back(values, by_operators_, by_values);
  if (by_waits_.empty()) return;
  movable_->duration->pull_back_number(values, by_duration_ + (movable_->waits ? 0 : by_waits_[0]),
                                       by_values);
  if (!movable_->waits) return;
  std::vector<ArrayJet> slopes;
  slopes.reserve(by_waits_.size());
  for (const double slope : by_waits_) slopes.push_back({Matrix::Constant(1, 1, slope), {}});
  movable_->waits->pull_back(values, slopes, by_values);
}

}  // namespace qestim::detail
