#include "core/design/design_space.hpp"

#include <algorithm>

namespace qestim::detail {

double longest_within_energy(const VariedParts& varied, const Pulse& fixed) {
  double power = fixed.squaredNorm() / static_cast<double>(fixed.cols());
  if (varied.pulse) {
    power = 0;
    for (const auto& [lower, upper] : varied.bounds)
      power += std::pow(std::clamp(0.0, lower, upper), 2);
  }
  return power > 0 ? varied.pulse_limits.energy / power : HUGE_VAL;
}

DesignSpace::DesignSpace(const Model& model, VariedParts varied, Design fixed)
    : varied_(std::move(varied)), fixed_(std::move(fixed)), duration_(model.duration) {
  // Checkpoints hold points, so this order is a stored format.
  if (varied_.probe) {
    add(make_probe_block(varied_.probe_region ? varied_.probe_region : all_probes(model),
                         fixed_.probe.drho.size()));
  }
  if (varied_.pulse) {
    auto block =
        std::make_unique<PulseBlock>(model, varied_.bounds, fixed_.pulse, varied_.pulse_limits);
    pulse_block_ = block.get();
    add(std::move(block));
  }
  if (varied_.measurement) {
    add(make_measurement_block(
        make_measurement_family(varied_.measurement_type, model.final_dimension(),
                                varied_.given_povm, varied_.outcomes),
        varied_.readout));
  }
  if (!varied_.values.empty()) {
    if (varied_.pulse_limits.has_energy() && model.movable && model.movable->duration) {
      moved_duration_ = model.movable->duration;
      longest_duration_ = longest_within_energy(varied_, fixed_.pulse);
    }
    auto block = std::make_unique<ValuesBlock>(varied_.values);
    values_block_ = block.get();
    add(std::move(block));
  }
}

void DesignSpace::add(std::unique_ptr<Block> block) {
  const std::size_t count = block->domain().size();
  stretches_.push_back({std::move(block), size_, count});
  size_ += count;
}

SearchSpace DesignSpace::search_space() const {
  SearchSpace space;
  for (const Stretch& own : stretches_) {
    own.block->domain().extend(space);
    space.has_limits = space.has_limits || own.block->has_limits();
  }
  return space;
}

bool DesignSpace::encode(const Design& design, std::span<double> point) const {
  bool fits = true;
  for (const Stretch& own : stretches_) fits = own.block->encode(design, own.of(point)) && fits;
  confine(point);
  return fits;
}

Point DesignSpace::resampled(const DesignSpace& other, std::span<const double> point) const {
  Point result(size());
  for (std::size_t k = 0; k < stretches_.size(); ++k) {
    const Stretch& twin = other.stretches_[k];
    stretches_[k].block->resample(*twin.block, twin.of(point), stretches_[k].of(result));
  }
  confine(result);
  return result;
}

DesignParts DesignSpace::decode(Block::Use use, std::span<const double> point) const {
  DesignParts parts;
  for (const Stretch& own : stretches_) {
    if (own.block->use() == use) own.block->decode(own.of(point), parts);
  }
  return parts;
}

void DesignSpace::pull_back(Block::Use use, std::span<const double> point,
                            const DesignParts& by_parts, std::span<double> gradient) const {
  for (const Stretch& own : stretches_) {
    if (own.block->use() == use) own.block->pull_back(own.of(point), by_parts, own.of(gradient));
  }
}

Design DesignSpace::decode_varied(std::span<const double> point) const {
  DesignParts parts;
  for (const Stretch& own : stretches_) own.block->decode(own.of(point), parts);
  Design design{std::move(parts.probe), {}, std::move(parts.povm), std::move(parts.values)};
  if (varied_.pulse)
    design.pulse = Pulse::Map(parts.pulse.data(), fixed_.pulse.rows(), fixed_.pulse.cols());
  return design;
}

Design DesignSpace::decode(std::span<const double> point) const {
  Design design = decode_varied(point);
  if (!varied_.probe) design.probe = fixed_.probe;
  if (!varied_.pulse) design.pulse = fixed_.pulse;
  if (!varied_.measurement) design.povm = fixed_.povm;
  return design;
}

void DesignSpace::draw(Random& random, double spread, std::span<const double> first,
                       std::span<double> point) const {
  for (const Stretch& own : stretches_)
    own.block->domain().draw(random, spread, own.of(first), own.of(point));
  confine(point);
}

void DesignSpace::normalise(std::span<double> point) const {
  for (const Stretch& own : stretches_) own.block->domain().normalise(own.of(point));
  confine(point);
}

PointDuration DesignSpace::duration_of(std::span<const double> point, bool with_slopes) const {
  if (!moved_duration_) return {duration_};
  const Stretch& own = stretches_.back();
  DesignParts parts;
  values_block_->decode(own.of(point), parts);
  PointDuration duration{duration_};
  try {
    duration.value = std::min(longest_duration_, moved_duration_->number_at(parts.values));
  } catch (const InvalidValues&) {
    return duration;
  }
  if (!with_slopes) return duration;
  DesignParts by_parts{{}, {}, {}, {}, Point(own.count)};
  moved_duration_->pull_back_number(parts.values, 1, by_parts.values);
  Point slopes(own.count);
  values_block_->pull_back(own.of(point), by_parts, slopes);
  for (std::size_t k = 0; k < own.count; ++k) {
    if (slopes[k] != 0) duration.slopes.push_back({static_cast<int>(own.first + k), slopes[k]});
  }
  return duration;
}

void DesignSpace::confine(std::span<double> point) const {
  const double duration = duration_of(point, false).value;
  for (const Stretch& own : stretches_) own.block->confine(own.of(point), duration);
}

void DesignSpace::linearise(std::span<const double> point, LinearLimits& limits) const {
  for (const Stretch& own : stretches_) {
    if (!own.block->has_limits()) continue;
    own.block->linearise(own.of(point), static_cast<int>(own.first), duration_of(point, true),
                         limits);
  }
}

}  // namespace qestim::detail
