#include "core/design/design_space.hpp"

#include <algorithm>

namespace qestim::detail {

DesignSpace::DesignSpace(const Model& model, const Freedom& freedom, Design fixed)
    : fixed_(std::move(fixed)) {
  if (freedom.probe) probe_ = std::make_unique<IsometryBlock>(model.dimension, 1);
  if (freedom.pulse) pulse_ = std::make_unique<PulseBlock>(model, freedom.bounds, fixed_.pulse);
  if (freedom.measurement) {
    measurements_ = make_measurement_family(freedom.measurement_type, model.dimension,
                                            freedom.given_povm, freedom.outcomes);
  }
  blocks_ = {probe_.get(), pulse_.get(), measurements_ ? &measurements_->block() : nullptr};
  for (std::size_t k = 0; k < kParts; ++k) {
    starts_[k + 1] = starts_[k] + (blocks_[k] ? blocks_[k]->size() : 0);
  }
}

SearchSpace DesignSpace::search_space() const {
  SearchSpace space;
  for (const Block* block : blocks_) {
    if (block) block->extend(space);
  }
  return space;
}

bool DesignSpace::encode(const Design& design, std::span<double> point) const {
  if (probe_ && design.probe.rho.size() > 0) pack_complex(design.probe.rho, probe_part(point));
  if (pulse_) std::ranges::copy(amplitudes(design.pulse), pulse_part(point).begin());
  if (!measurements_ || design.povm.empty()) return true;
  const std::optional<Point> variables = measurements_->encode(design.povm);
  if (variables) std::ranges::copy(*variables, measurement_part(point).begin());
  return variables.has_value();
}

Point DesignSpace::resampled(const DesignSpace& other, std::span<const double> point) const {
  const Eigen::Map<const Pulse> pulse(other.pulse_part(point).data(), other.fixed_.pulse.rows(),
                                      other.fixed_.pulse.cols());
  const Pulse own_pulse = resample(pulse, fixed_.pulse.cols());
  Point result(size());
  auto end = std::ranges::copy(other.probe_part(point), result.begin()).out;
  end = std::ranges::copy(amplitudes(own_pulse), end).out;
  std::ranges::copy(other.measurement_part(point), end);
  return result;
}

Design DesignSpace::decode_varied(std::span<const double> point) const {
  Design design;
  if (probe_) design.probe = probe_jet(probe_->decode(probe_part(point)).q);
  if (pulse_) {
    design.pulse.resize(fixed_.pulse.rows(), fixed_.pulse.cols());
    std::ranges::copy(pulse_part(point), design.pulse.data());
  }
  if (measurements_) design.povm = measurements_->decode(measurement_part(point));
  return design;
}

Design DesignSpace::decode(std::span<const double> point) const {
  Design design = decode_varied(point);
  if (!probe_) design.probe = fixed_.probe;
  if (!pulse_) design.pulse = fixed_.pulse;
  if (!measurements_) design.povm = fixed_.povm;
  return design;
}

StateJet DesignSpace::probe_jet(Matrix state) const {
  std::vector<Matrix> zeros(fixed_.probe.drho.size(), Matrix::Zero(state.rows(), state.cols()));
  return {std::move(state), std::move(zeros)};
}

void DesignSpace::draw(Random& random, double spread, std::span<const double> first,
                       std::span<double> point) const {
  for (std::size_t k = 0; k < kParts; ++k) {
    if (blocks_[k]) blocks_[k]->draw(random, spread, part(k, first), part(k, point));
  }
}

void DesignSpace::normalise(std::span<double> point) const {
  for (std::size_t k = 0; k < kParts; ++k) {
    if (blocks_[k]) blocks_[k]->normalise(part(k, point));
  }
}

}  // namespace qestim::detail
