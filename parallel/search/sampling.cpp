// CMA-ES with its samples shared over the ranks, and its sums over them shared by variable.
#include <algorithm>

#include "core/optimizers/covariance_adaptation.hpp"
#include "core/optimizers/points.hpp"
#include "parallel/search/sharded_population.hpp"

namespace qestim::detail {
namespace {

/// A member is the best sample that it has drawn so far, as in a swarm.
class SamplingSearch final : public PopulationMethod {
 public:
  explicit SamplingSearch(Coordinator& coordinator);
  SearchResult run() { return population_.evolve(*this); }

 private:
  void start() override;
  void step() override;
  void keep(const Archive& archive) override { method_->keep(archive); }

  Coordinator& coordinator_;
  ShardedPopulation population_;
  Generation& members_;
  const Shard& shard_;
  Generation samples_;
  std::optional<CovarianceAdaptation> method_;
  Point moments_;
};

SamplingSearch::SamplingSearch(Coordinator& coordinator)
    : coordinator_(coordinator),
      population_(coordinator),
      members_(population_.members()),
      shard_(members_.shard) {
  coordinator.world().together([&] {
    samples_ = Generation(shard_, coordinator.variables());
    method_.emplace(coordinator.problem().space(), coordinator.options().seed, shard_.members);
    moments_.resize(2 * coordinator.variables());
  });
}

/// The samples start around the best member, and reach up to half way to its nearer neighbours.
/// Wide samples find the broadest hill from anywhere, so later starts vary in width.
void SamplingSearch::start() {
  const Point best = population_.fetch_best().point;
  const Point& scale = coordinator_.problem().space().scale;
  std::vector<double> squares(shard_.members);
  for (int member = shard_.first(); member < shard_.end(); ++member) {
    for (std::size_t i = 0; i < best.size(); ++i) {
      const double offset = (members_.point(member)[i] - best[i]) / scale[i];
      squares[member] += offset * offset / static_cast<double>(best.size());
    }
  }
  coordinator_.share(shard_, squares);
  std::erase(squares, 0.0);
  std::ranges::sort(squares);
  const double distance = squares.empty() ? 0 : std::sqrt(squares[squares.size() / 4]);
  const std::int64_t episode = coordinator_.episode();
  Random random = search_stream(coordinator_.options().seed, episode, 0, Stream::Plan);
  const double narrowing = episode == 1 ? 1 : std::pow(0.1, random.uniform());
  method_->start(best, narrowing * distance / 2);
}

void SamplingSearch::step() {
  const std::int64_t episode = coordinator_.episode();
  coordinator_.attempt([&] {
    for (int member = shard_.first(); member < shard_.end(); ++member) {
      method_->ask(episode, member, samples_.point(member));
      coordinator_.problem().normalise(samples_.point(member));
    }
  });
  coordinator_.score(shard_, samples_.points, samples_.losses);

  const Shard variables = coordinator_.shard(static_cast<int>(coordinator_.variables()));
  coordinator_.attempt([&] { method_->weigh(episode, samples_.losses, variables, moments_); });
  coordinator_.share(variables, moments_);
  coordinator_.attempt([&] { method_->adapt(episode, moments_); });

  for (int member = 0; member < shard_.members; ++member) {
    if (samples_.losses[member] >= members_.losses[member]) continue;
    members_.losses[member] = samples_.losses[member];
    if (shard_.owns(member)) members_.point(member).swap(samples_.point(member));
  }
}

}  // namespace

SearchResult search_by_sampling(Coordinator& coordinator) {
  return SamplingSearch(coordinator).run();
}

}  // namespace qestim::detail
