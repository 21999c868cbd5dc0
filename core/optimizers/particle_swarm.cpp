#include "core/optimizers/particle_swarm.hpp"

#include <algorithm>

#include "core/numerics/archive.hpp"
#include "core/optimizers/points.hpp"
#include "core/optimizers/vector_loops.hpp"

namespace qestim::detail {
namespace {

/// In scales per episode. Constants such as (1, 2, 2) would otherwise let the swarm fly apart.
constexpr double swarm_top_speed = 1;

}  // namespace

ParticleSwarm::ParticleSwarm(const SearchSpace& space, const SearchOptions& options,
                             const Shard& shard)
    : space_(space),
      c0_(options.constant("c0").value_or(0.729)),
      c1_(options.constant("c1").value_or(1.494)),
      c2_(options.constant("c2").value_or(1.494)),
      reset_period_(static_cast<std::int64_t>(options.constant("period").value_or(0))),
      seed_(options.seed),
      first_(shard.first()),
      velocities_(shard.count(), Point(space.scale.size())),
      words_((space.scale.size() + 3) / 4) {}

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
  const std::int64_t period = reset_period_;
  if (period > 0 && episode_ > 1 && (episode_ - 1) % period == 0) {
    loops::copy(best, trial);
  }
  Random random = search_stream(seed_, episode_, member, Stream::Breed);
  loops::fill_bits(random, words_);
  loops::fly(space_,
             {own_best, best, std::as_bytes(std::span(words_)), c0_, c1_, c2_, swarm_top_speed},
             velocities_[member - first_], trial);
}

void ParticleSwarm::tell(Generation& members, Generation& trials) {
  for (int member = 0; member < members.shard.members; ++member) {
    if (trials.losses[member] >= members.losses[member]) continue;
    members.losses[member] = trials.losses[member];
    if (members.shard.owns(member)) members.point(member) = trials.point(member);
  }
}

void ParticleSwarm::keep_member(const Archive& archive, int member, Generation& trials) {
  archive.keep("position", trials.point(member));
  archive.keep("velocity", velocities_[member - first_]);
}

}  // namespace qestim::detail
