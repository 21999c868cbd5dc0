// Methods that breed a trial for each member. Donors travel from their owner straight to the ranks
// that need them.
#include <algorithm>

#include "core/optimizers/breeder.hpp"
#include "parallel/search/sharded_population.hpp"

namespace qestim::detail {
namespace {

class BreedingSearch final : public PopulationMethod {
 public:
  BreedingSearch(Coordinator& coordinator, Method::Breeding make);
  SearchResult run() { return population_.evolve(*this); }

 private:
  void start() override { breeder_->start(members_, trials_); }
  void step() override;
  void keep(const Archive& archive) override { breeder_->keep(archive); }
  void keep_member(const Archive& archive, int member) override {
    breeder_->keep_member(archive, member, trials_);
  }
  void fetch_donors();
  void broadcast_donor(int donor);

  Coordinator& coordinator_;
  ShardedPopulation population_;
  Generation& members_;
  const Shard& shard_;
  Generation trials_;
  std::unique_ptr<Breeder> breeder_;

  /// Room for the donors that other ranks own.
  std::vector<Point> visitors_;
  /// By member: where its point is on this rank, and the last rank found to need it.
  std::vector<std::span<const double>> points_;
  std::vector<int> wanted_by_;
  std::vector<World::Parcel> sent_;
  std::vector<World::Parcel> received_;
};

BreedingSearch::BreedingSearch(Coordinator& coordinator, Method::Breeding make)
    : coordinator_(coordinator),
      population_(coordinator),
      members_(population_.members()),
      shard_(members_.shard) {
  coordinator.world().together([&] {
    trials_ = Generation(shard_, coordinator.variables());
    breeder_ = make(coordinator.problem().space(), coordinator.options(), shard_);
    const int members = shard_.members;
    const int donors = static_cast<int>(breeder_->donors(0).size());
    const int wanted = breeder_->sole_donor() ? 1 : donors * shard_.count();
    visitors_.assign(std::min(wanted, members - shard_.count()), Point(coordinator.variables()));
    points_.resize(members);
    wanted_by_.resize(members);
    sent_.reserve(breeder_->donors(0).size() * members);
    received_.reserve(visitors_.size());
  });
}

/// Sent to each rank in turn, a swarm's leader would queue at its owner's link.
void BreedingSearch::broadcast_donor(int donor) {
  for (int member = shard_.first(); member < shard_.end(); ++member) {
    points_[member] = members_.point(member);
  }
  Point& point = shard_.owns(donor) ? members_.point(donor) : visitors_.front();
  coordinator_.world().broadcast(point, shard_.owner_of(donor));
  points_[donor] = point;
}

void BreedingSearch::fetch_donors() {
  if (const std::optional<int> donor = breeder_->sole_donor()) return broadcast_donor(*donor);
  sent_.clear();
  received_.clear();
  std::ranges::fill(wanted_by_, -1);
  for (int member = 0; member < shard_.members; ++member) {
    const int receiver = shard_.owner_of(member);
    if (receiver == shard_.self) points_[member] = members_.point(member);
    for (const int donor : breeder_->donors(member)) {
      const int sender = shard_.owner_of(donor);
      if (sender == receiver || wanted_by_[donor] == receiver) continue;
      wanted_by_[donor] = receiver;
      if (sender == shard_.self) sent_.push_back({receiver, members_.point(donor)});
      if (receiver != shard_.self) continue;
      received_.push_back({sender, visitors_[received_.size()]});
      points_[donor] = received_.back().values;
    }
  }
  coordinator_.world().exchange(sent_, received_);
}

void BreedingSearch::step() {
  breeder_->plan(coordinator_.episode(), members_);
  fetch_donors();
  coordinator_.attempt([&] {
    for (int member = shard_.first(); member < shard_.end(); ++member) {
      breeder_->ask(member, points_, trials_.point(member));
      coordinator_.problem().normalise(trials_.point(member));
    }
  });
  coordinator_.score(shard_, trials_.points, trials_.losses);
  breeder_->tell(members_, trials_);
}

}  // namespace

SearchResult search_by_breeding(Coordinator& coordinator, Method::Breeding make) {
  return BreedingSearch(coordinator, make).run();
}

}  // namespace qestim::detail
