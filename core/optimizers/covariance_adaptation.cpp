#include "core/optimizers/covariance_adaptation.hpp"

#include <algorithm>
#include <numeric>

#include "core/numerics/archive.hpp"
#include "core/numerics/products.hpp"
#include "core/optimizers/points.hpp"
#include "core/optimizers/vector_loops.hpp"

namespace qestim::detail {
namespace {

/// In scales. Wider samples would only be mirrored, or cost more to evaluate.
constexpr double widest_samples = 1;
/// In scales: how far inside a bound the mirror starts to bend.
constexpr double mirror_margin = 0.1;

/// Folds the real line into the bounds of one variable. It is the identity in the middle, and a
/// parabola whose vertex touches each bound, so that an optimum on a bound is a smooth one.
class Mirror {
 public:
  Mirror(const SearchSpace& space, std::size_t i)
      : lower_(space.lower[i]),
        upper_(space.upper[i]),
        margin_(std::min(mirror_margin * space.scale[i], (upper_ - lower_) / 2)) {}

  [[nodiscard]] double fold(double free) const {
    if (free >= lower_ + margin_ && free <= upper_ - margin_) return free;
    if (margin_ == 0) return lower_;
    const bool is_low = free < lower_ + margin_;
    const double span = upper_ - lower_ + 2 * margin_;
    double depth = std::abs(is_low ? free - (lower_ - margin_) : upper_ + margin_ - free);
    if (depth > span) depth = std::abs(std::remainder(depth, 2 * span));
    const bool has_crossed = depth > span / 2;
    if (has_crossed) depth = span - depth;
    const double inside = depth < 2 * margin_ ? depth * (depth / (4 * margin_)) : depth - margin_;
    return std::clamp(is_low == has_crossed ? upper_ - inside : lower_ + inside, lower_, upper_);
  }

  [[nodiscard]] double unfold(double value) const {
    const auto depth = [&](double inside) {
      return margin_ * (2 * std::sqrt(inside / margin_) - 1);
    };
    if (value - lower_ < margin_) return lower_ + depth(std::max(0.0, value - lower_));
    if (upper_ - value < margin_) return upper_ - depth(std::max(0.0, upper_ - value));
    return value;
  }

 private:
  double lower_;
  double upper_;
  double margin_;
};

Point rank_weights(int members) {
  Point weights(members / 2);
  for (std::size_t k = 0; k < weights.size(); ++k) {
    weights[k] = std::log((members + 1) / (2 * static_cast<double>(k + 1)));
  }
  slots_of(weights) /= std::accumulate(weights.begin(), weights.end(), 0.0);
  return weights;
}

}  // namespace

CovarianceAdaptation::CovarianceAdaptation(const SearchSpace& space, std::uint64_t seed,
                                           int members)
    : space_(space),
      seed_(seed),
      weights_(rank_weights(members)),
      effective_samples_(1 / loops::dot(weights_, weights_)),
      mean_(space.scale.size()),
      widths_(mean_),
      noise_(mean_) {
  const auto size = static_cast<Index>(mean_.size());
  if (mean_.size() <= kMostCorrelated) shape_.setIdentity(size, size);
  const auto n = static_cast<double>(size);
  const double mu = effective_samples_;
  const double entries_per_row = is_separable() ? 1 : (n + 1) / 2;
  path_rate_ = 1 / (2 * (entries_per_row + 1) * std::pow(n + 1, 0.75) + mu / 2);
  sample_rate_ =
      std::min(1 - path_rate_, path_rate_ * (mu + 1 / mu - 2 + members / (2.0 * members + 10)));
  size_path_ = {(mu + 2) / (n + mu + 5), mean_};
  shape_path_ = {std::sqrt(mu * path_rate_) / 2, mean_};
}

SearchCost CovarianceAdaptation::cost(const SearchShare& share) {
  const auto n = static_cast<double>(share.size.variables);
  const double rows = share.size.variables <= kMostCorrelated ? n : 0;
  // Drawing a number, or mirroring it, takes as long as so many multiply-adds.
  constexpr double kPerNumber = 16;
  const double work = (share.own + 2) * n * (kPerNumber + rows) + share.members * n * rows;
  const double points = 2.0 * share.own + 12 + (rows > 0 ? 2 * rows + 1.5 * share.members : 0);
  return {share.bytes_of(points), share.own * share.episodes, work * share.episodes, share.own};
}

void CovarianceAdaptation::start(std::span<const double> centre, double width) {
  for (std::size_t i = 0; i < mean_.size(); ++i) {
    mean_[i] = Mirror(space_, i).unfold(centre[i]);
    widths_[i] = std::min(width, widest_samples) * space_.scale[i];
  }
  shape_.setIdentity();
  for (Path* path : {&size_path_, &shape_path_}) {
    slots_of(path->entries).setZero();
    path->variance = 0;
  }
}

void CovarianceAdaptation::draw_noise(std::int64_t episode, int member, std::size_t first,
                                      std::span<double> z) const {
  Random random = search_stream(seed_, episode, member, Stream::Breed);
  loops::fill_noise(random, first, z);
}

void CovarianceAdaptation::displace(std::span<const double> z, std::span<double> point) const {
  for (std::size_t i = 0; i < z.size(); ++i) {
    const double mixed =
        is_separable() ? z[i] : loops::dot({shape_.data() + i * z.size(), z.size()}, z);
    point[i] = mean_[i] + widths_[i] * mixed;
  }
}

void CovarianceAdaptation::ask(std::int64_t episode, int member, std::span<double> trial) {
  draw_noise(episode, member, 0, noise_);
  displace(noise_, trial);
  for (std::size_t i = 0; i < trial.size(); ++i) trial[i] = Mirror(space_, i).fold(trial[i]);
}

void CovarianceAdaptation::weigh(std::int64_t episode, std::span<const double> losses,
                                 const Shard& own, std::span<double> moments) {
  chosen_.resize(losses.size());
  std::iota(chosen_.begin(), chosen_.end(), 0);
  std::ranges::stable_sort(chosen_, {}, [&](int member) { return losses[member]; });
  chosen_.resize(weights_.size());
  // The steps that these would have added are missing from the paths, so the samples narrow.
  std::erase_if(chosen_, [&](int member) { return losses[member] == HUGE_VAL; });

  const std::span<double> z = std::span(noise_).first(own.count());
  const std::span<double> sums = moments.subspan(2 * own.first(), 2 * z.size());
  std::ranges::fill(sums, 0.0);
  for (std::size_t k = 0; k < chosen_.size(); ++k) {
    draw_noise(episode, chosen_[k], own.first(), z);
    const double weight = weights_[k];
    for (std::size_t i = 0; i < z.size(); ++i) {
      sums[2 * i] += weight * z[i];
      sums[2 * i + 1] += weight * (z[i] * z[i] - 1);
    }
  }
}

void CovarianceAdaptation::Path::extend(double length, std::span<const double> step) {
  const double fresh = rate * (2 - rate);
  slots_of(entries) = (1 - rate) * values_of(entries) + length * std::sqrt(fresh) * values_of(step);
  variance = (1 - fresh) * variance + (length > 0 ? fresh : 0);
}

void CovarianceAdaptation::adapt(std::int64_t episode, std::span<const double> moments) {
  const auto n = static_cast<double>(mean_.size());
  for (std::size_t i = 0; i < mean_.size(); ++i) noise_[i] = moments[2 * i];
  displace(noise_, mean_);

  const double length = std::sqrt(effective_samples_);
  size_path_.extend(length, noise_);
  const double squared = loops::dot(size_path_.entries, size_path_.entries);
  // While the samples are far too narrow, all steps agree, and would stretch the shape to a line.
  const bool is_widening = squared > size_path_.variance * n * (2 + 4 / (n + 1));
  shape_path_.extend(is_widening ? 0 : length, noise_);

  if (is_separable()) {
    for (std::size_t i = 0; i < mean_.size(); ++i) {
      const double along = shape_path_.entries[i] * shape_path_.entries[i] - shape_path_.variance;
      widths_[i] *= 1 + (path_rate_ * along + sample_rate_ * moments[2 * i + 1]) / 2;
    }
  } else {
    adapt_shape(episode);
  }

  const double random_walk = std::sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n));
  const double damping =
      1 + size_path_.rate + 2 * std::max(0.0, std::sqrt((effective_samples_ - 1) / (n + 1)) - 1);
  const double excess = std::sqrt(squared) / random_walk - std::sqrt(size_path_.variance);
  const double growth = std::exp(excess * size_path_.rate / damping);
  slots_of(widths_) = (growth * values_of(widths_)).min(widest_samples * values_of(space_.scale));
}

void CovarianceAdaptation::adapt_shape(std::int64_t episode) {
  // The update is 1 - decay + V V', with a column of V for each chosen sample and for the path.
  const std::size_t size = mean_.size();
  RealMatrix directions(size, chosen_.size() + 1);
  double decay = 0;
  for (std::size_t k = 0; k <= chosen_.size(); ++k) {
    const std::span<double> column(directions.data() + k * size, size);
    const bool is_path = k == chosen_.size();
    is_path ? loops::copy(shape_path_.entries, column) : draw_noise(episode, chosen_[k], 0, column);
    const double share = (is_path ? path_rate_ : sample_rate_ * weights_[k]) / 2;
    slots_of(column) *= std::sqrt(share);
    decay += share * (is_path ? shape_path_.variance : 1);
  }
  shape_ = (1 - decay) * shape_ + times(directions, adjoint_times(directions, shape_));
  for (std::size_t i = 0; i < size; ++i) {
    const std::span<double> column(shape_.data() + i * size, size);
    const double length = std::sqrt(loops::dot(column, column));
    slots_of(column) /= length;
    widths_[i] *= length;
  }
}

void CovarianceAdaptation::Path::keep(const Archive& archive) {
  archive.keep("entries", entries);
  archive.keep("variance", variance);
}

void CovarianceAdaptation::keep(const Archive& archive) {
  archive.keep("mean", mean_);
  archive.keep("widths", widths_);
  archive.keep("shape", {shape_.data(), static_cast<std::size_t>(shape_.size())});
  size_path_.keep(archive.within("size_path"));
  shape_path_.keep(archive.within("shape_path"));
}

}  // namespace qestim::detail
