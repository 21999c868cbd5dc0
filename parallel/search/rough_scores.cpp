// The coordinator's part in scoring in single precision. A rough loss steers the search and is
// never reported: a point that it puts in the lead is scored again exactly. Those scores are taken
// several at a time, which fills the vector lanes, and they measure the error too. A checkpoint
// takes them early, so nothing that steers the search may depend on when they are taken.
#include <algorithm>
#include <cmath>
#include <numeric>

#include "parallel/search/coordinator.hpp"
#include "parallel/search/screening.hpp"

namespace qestim::detail {

void Coordinator::make_rough_twin() {
  world_.together([&] {
    if (options_.single_precision) twin_ = problem_.rough_twin(options_.method->needs_gradient());
  });
}

void Coordinator::begin_roughly() {
  make_rough_twin();
  if (masters_number(world_, [&] { return twin_ != nullptr; }) != 0) rough_.begin();
}

void Coordinator::sample_rough_error(std::span<const double> losses,
                                     const std::function<HeldPoint(int member)>& held) {
  if (!rough_.is_usable()) return;
  // With the first guess they fill one vector: the best, and others that rounding may have wronged.
  constexpr int kBest = 4;
  constexpr int kOthers = 3;
  const int members = static_cast<int>(losses.size());
  std::vector<int> order(members);
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](int member) { return losses[member]; });
  const double median = losses[order[members / 2]];
  claims_.clear();
  for (int place = members - 1; place >= 0; --place) {
    const int member = order[place];
    const bool is_other = (members - 1 - place) % std::max(1, members / kOthers) == 0;
    if (place >= kBest && !is_other && member >= std::ssize(problem_.space().guesses)) continue;
    // A nearly blind design has a large error, and no say in the search.
    add_claim(held(member), prepared_ + member + 1, place == 0 ? HUGE_VAL : median);
  }
  if (!std::isnormal(losses[order.front()])) rough_.give_up();
  measure_rough_error();
}

void Coordinator::add_claim(const HeldPoint& evaluated, std::int64_t evaluation, double threshold) {
  claims_.push_back({episode(), evaluation, evaluated.loss, threshold, evaluated.owner, {}});
  attempt([&] { claims_.back().point.assign(evaluated.point.begin(), evaluated.point.end()); });
}

void Coordinator::check_claims() {
  if (claims_.empty()) return;
  const std::size_t count = claims_.size();
  std::vector<double> own;
  attempt([&] {
    batch_.clear();
    for (const Claim& claim : claims_) {
      if (claim.owner == world_.rank()) batch_.emplace_back(claim.point);
    }
    own.resize(batch_.size());
    evaluate(Scoring::kExact, batch_, own, {});
  });
  throw_any_failure();
  std::vector<int> starts(world_.size() + 1);
  for (const Claim& claim : claims_) ++starts[claim.owner + 1];
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  std::vector<double> exact(count);
  std::ranges::copy(own, exact.begin() + starts[world_.rank()]);
  world_.share(exact, starts);

  for (const Claim& claim : claims_) {
    const double loss = exact[starts[claim.owner]++];
    if (std::min(claim.loss, loss) < claim.threshold) rough_.add(claim.loss, loss);
    if (std::isnan(loss)) continue;
    if (claim.evaluation == prepared_ + 1) result_.initial_loss = loss;
    keep_if_best({loss, claim.owner, claim.point}, claim.evaluation);
    for (auto entry = claim.episode - 1; entry < std::ssize(result_.losses); ++entry) {
      result_.losses[entry] = std::min(result_.losses[entry], loss);
    }
  }
  claims_.clear();
}

void Coordinator::measure_rough_error() {
  check_claims();
  rough_.update();
  leading_loss_ = rough_.is_usable() ? std::min(leading_loss_, result_.loss) : result_.loss;
}

void Coordinator::keep_rough_scores(const Archive& archive) {
  leading_loss_ = archive.is_reading() ? result_.loss : leading_loss_;
  if (!archive.has("leading_loss")) return;
  archive.keep("leading_loss", leading_loss_);
  bool is_rough = scoring_ == Scoring::kRough;
  archive.keep("rough.generations", is_rough);
  scoring_ = is_rough ? Scoring::kRough : Scoring::kExact;
  rough_.keep(archive.within("rough"));
  archive.keep("rough.best_loss", best_rough_loss_);
  archive.keep("rough.evaluations", result_.rough_evaluations);
}

}  // namespace qestim::detail
