#include "core/optimizers/particle_swarm.hpp"

#include <algorithm>

#include "core/optimizers/points.hpp"

namespace qestim::detail {
namespace {

/// In scales per episode. Constants such as (1, 2, 2) would otherwise let the swarm fly apart.
constexpr double swarm_top_speed = 1;

}  // namespace

ParticleSwarm::ParticleSwarm(const SearchSpace& space, const SwarmConstants& constants,
                             std::uint64_t seed, const Shard& shard)
    : space_(space),
      constants_(constants),
      seed_(seed),
      first_(shard.first()),
      velocities_(shard.count(), Point(space.scale.size())),
      words_((space.scale.size() + 1) / 2) {}

void ParticleSwarm::start(const Generation& members, Generation& trials) {
  trials.points = members.points;
  for (Point& velocity : velocities_) slots_of(velocity).setZero();
}

void ParticleSwarm::plan(std::int64_t episode, const Generation& members) {
  episode_ = episode;
  leader_ = static_cast<int>(std::ranges::min_element(members.losses) - members.losses.begin());
}

void ParticleSwarm::ask(int member, std::span<const std::span<const double>> points,
                        std::span<double> trial) {
  const std::span<const double> own_best = points[member];
  const std::span<const double> best = points[leader_];
  const std::int64_t period = constants_.reset_period;
  if (period > 0 && episode_ > 1 && (episode_ - 1) % period == 0) {
    std::ranges::copy(best, trial.begin());
  }
  search_stream(seed_, episode_, member, Stream::Breed).fill(words_);
  Point& velocity = velocities_[member - first_];
  const double c0 = constants_.c0;
  const double c1 = constants_.c1 / 256;
  const double c2 = constants_.c2 / 256;
  for (std::size_t i = 0; i < trial.size(); ++i) {
    // Eight bits are enough for each random weight.
    const std::uint32_t bits = words_[i / 2] >> (16 * (i % 2));
    const double from = trial[i];
    const double pull = c1 * ((bits & 255U) + 0.5) * (own_best[i] - from) +
                        c2 * (((bits >> 8U) & 255U) + 0.5) * (best[i] - from);
    const double limit = swarm_top_speed * space_.scale[i];
    const double speed = std::min(std::max(c0 * velocity[i] + pull, -limit), limit);
    trial[i] = std::min(std::max(from + speed, space_.lower[i]), space_.upper[i]);
    velocity[i] = trial[i] - from;
  }
}

void ParticleSwarm::tell(Generation& members, Generation& trials) {
  for (int member = 0; member < members.shard.members; ++member) {
    if (trials.losses[member] >= members.losses[member]) continue;
    members.losses[member] = trials.losses[member];
    if (members.shard.owns(member)) members.point(member) = trials.point(member);
  }
}

}  // namespace qestim::detail
