#include "parallel/search/coordinator.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "core/optimizers/vector_loops.hpp"
#include "parallel/grid.hpp"

namespace qestim::detail {
namespace {

/// A rank's flag is what is due there, or this.
constexpr int kRankFailed = -1;

std::string member_section(int member) { return fmt::format("member-{}", member); }

std::string guess_name(int member) {
  return member == 0 ? "the first guess" : fmt::format("guesses[{}]", member - 1);
}

std::string out_of_episodes(const SearchOptions& options) {
  const Method::Ending ending = options.method->ending;
  if (ending == Method::Ending::kRunsInFull ||
      (ending == Method::Ending::kCollapses && options.episodes)) {
    const std::int64_t episodes = planned_episodes(options);
    return fmt::format("ran {} episode{}", episodes, episodes == 1 ? "" : "s");
  }
  return "reached the limit on episodes before converging";
}

}  // namespace

Coordinator::Coordinator(const World& world, Problem& problem, const SearchOptions& options,
                         const SearchObserver& observer, SearchMemory memory)
    : world_(world),
      problem_(problem),
      options_(options),
      observer_(observer),
      planned_episodes_(planned_episodes(options)),
      memory_(std::move(memory)),
      checkpoints_(world, memory_.store),
      members_(planned_members(options, variables(), problem.space().guesses.size())) {
  world.together([&] {
    result_.best.resize(variables());
    result_.losses.reserve(std::min<std::int64_t>(planned_episodes_, 100'000));
    firsts_.resize(world.size() + 1);
    starts_.resize(world.size() + 1);
    if (options.save_all) arrived_.resize(variables());
  });
  is_resumed_ =
      checkpoints_.recall("search", [this](const Archive& archive) { keep_progress(archive); });
  if (const std::int64_t excess = result_.episodes - planned_episodes_; is_resumed_ && excess > 0) {
    throw InputError(fmt::format(
        "cannot resume: the search has already run {} more than the job's episodes allow", excess));
  }
  if (rough_.is_usable()) make_rough_twin();
  if (!is_resumed_ && memory_.prepare) result_.evaluations = prepared_ = memory_.prepare(members_);
}

void Coordinator::keep_progress(const Archive& archive) {
  archive.keep("members", members_);
  archive.require(members_ > 0, "members");
  archive.keep("best_point", result_.best);
  archive.keep("best_loss", result_.loss);
  archive.keep("initial_loss", result_.initial_loss);
  archive.keep("evaluations", result_.evaluations);
  archive.keep_list("losses", result_.losses);
  archive.keep_list("rewards", result_.rewards);
  if (archive.has("end_losses")) archive.keep_list("end_losses", result_.end_losses);
  if (archive.has("failures")) {
    archive.keep("failures", result_.failures);
    archive.keep_text("first_failure", result_.first_failure);
  }
  keep_rough_scores(archive);
  result_.episodes = std::ssize(result_.losses);
}

void Coordinator::keep(MethodState state) {
  method_ = std::move(state);
  if (!method_.owns)
    method_.owns = [own = shard(members_)](int member) { return own.owns(member); };
  if (!is_resumed_) return;
  const auto restore = [&](const std::string& name, const Keeper& keeper) {
    if (checkpoints_.recall(name, keeper)) return;
    throw InputError(fmt::format("cannot resume: the checkpoint lacks the section '{}'", name));
  };
  restore("method", method_.shared);
  for (int member = 0; method_.member && member < members_; ++member) {
    const Keeper keeper = [&](const Archive& archive) { method_.member(archive, member); };
    restore(member_section(member), method_.owns(member) ? keeper : Keeper());
  }
}

void Coordinator::save(Due agreed) {
  if (agreed == Due::kNothing || memory_.store == nullptr) return;
  throw_any_failure();
  check_claims();
  bring_to_master({result_.loss, best_owner_, result_.best}, result_.best);
  checkpoints_.save(agreed, [&](const SectionSink& sink) {
    if (world_.is_master()) {
      if (memory_.add) memory_.add(result_, sink);
      sink("search", [this](const Archive& archive) { keep_progress(archive); });
      sink("method", method_.shared);
    }
    for (int member = 0; method_.member && member < members_; ++member) {
      if (!method_.owns(member)) continue;
      sink(member_section(member),
           [&](const Archive& archive) { method_.member(archive, member); });
    }
  });
}

void Coordinator::throw_any_failure() const {
  world_.together([&] {
    if (failure_) std::rethrow_exception(failure_);
  });
}

Problem& Coordinator::problem_for(Scoring scoring) const {
  return scoring == Scoring::kRough && twin_ ? *twin_ : problem_;
}

void Coordinator::evaluate(Scoring scoring, std::span<const std::span<const double>> points,
                           std::span<double> losses, std::span<const std::span<double>> gradients) {
  if (!points.empty()) problem_for(scoring).evaluate(points, losses, gradients);
}

void Coordinator::evaluate_together(Scoring scoring,
                                    std::span<const std::span<const double>> points,
                                    std::span<double> losses,
                                    std::span<const std::span<double>> gradients) {
  problem_for(scoring).evaluate_together(RankTeam(world_), points, losses, gradients);
}

void Coordinator::share(const Shard& shard, std::span<double> values) {
  const int width = static_cast<int>(values.size()) / shard.members;
  for (int rank = 0; rank <= shard.owners; ++rank) firsts_[rank] = shard.first_of(rank) * width;
  share(firsts_, values);
}

void Coordinator::share(std::span<const int> firsts, std::span<double> values) {
  // Each rank's run of values is followed by its flag.
  for (int rank = 0; rank <= world_.size(); ++rank) starts_[rank] = firsts[rank] + rank;
  packed_.resize(starts_.back());
  const int self = world_.rank();
  std::ranges::copy(values.first(firsts[self + 1]).subspan(firsts[self]),
                    packed_.begin() + starts_[self]);
  packed_[starts_[self + 1] - 1] = failure_ ? kRankFailed : static_cast<int>(checkpoints_.due());
  world_.share(packed_, starts_);
  for (int rank = 0; rank < world_.size(); ++rank) {
    const auto flag = packed_.begin() + starts_[rank + 1] - 1;
    if (*flag == kRankFailed) throw_any_failure();
    due_ = std::max(due_, static_cast<Due>(static_cast<int>(*flag)));
    std::copy(packed_.begin() + starts_[rank], flag, values.begin() + starts_[rank] - rank);
  }
}

void Coordinator::score(const Shard& shard, std::span<const Point> points,
                        std::span<double> losses) {
  attempt([&] {
    batch_.assign(points.begin(), points.end());
    evaluate(scoring_, batch_, losses.subspan(shard.first(), shard.count()), {});
  });
  share(shard, losses);
  for (int member = 0; member < shard.members; ++member) {
    HeldPoint evaluated{losses[member], shard.owner_of(member), {}};
    if (shard.owns(member)) evaluated.point = points[member - shard.first()];
    losses[member] = record(evaluated, member, scoring_);
  }
}

double Coordinator::record(HeldPoint evaluated, int member, Scoring scoring) {
  if (std::isnan(evaluated.loss)) {
    record_failure(evaluated, member, scoring);
    evaluated.loss = HUGE_VAL;
  }
  if (result_.evaluations++ == prepared_) {
    result_.initial_loss = evaluated.loss;
    best_evaluation_ = std::numeric_limits<std::int64_t>::max();
    result_.loss = HUGE_VAL;
    best_owner_ = evaluated.owner;
    if (best_owner_ == world_.rank()) loops::copy(evaluated.point, result_.best);
  }
  if (scoring == Scoring::kExact) {
    keep_if_best(evaluated, result_.evaluations);
  } else {
    ++result_.rough_evaluations;
    if (evaluated.loss < best_rough_loss_) {
      best_rough_loss_ = evaluated.loss;
      if (!claims_.empty() && claims_.back().episode == episode()) claims_.pop_back();
      add_claim(evaluated, result_.evaluations, HUGE_VAL);
    }
  }
  leading_loss_ = std::min(leading_loss_, evaluated.loss);
  return evaluated.loss;
}

void Coordinator::keep_if_best(const HeldPoint& exact, std::int64_t evaluation) {
  if (std::pair(exact.loss, evaluation) >= std::pair(result_.loss, best_evaluation_)) return;
  result_.loss = exact.loss;
  best_evaluation_ = evaluation;
  best_owner_ = exact.owner;
  if (best_owner_ == world_.rank()) loops::copy(exact.point, result_.best);
}

void Coordinator::record_failure(const HeldPoint& evaluated, int member, Scoring scoring) {
  if (result_.failures++ > 0) return;
  std::string cause;
  attempt([&] {
    if (evaluated.owner == world_.rank()) cause = problem_for(scoring).failure_at(evaluated.point);
  });
  world_.broadcast(cause, evaluated.owner);
  const bool is_guess = result_.evaluations - prepared_ < std::ssize(problem_.space().guesses);
  result_.first_failure =
      is_guess && !is_resumed_
          ? fmt::format("{}: {}", guess_name(member), cause)
          : fmt::format("member {} in episode {}: {}", member, episode(), cause);
}

bool Coordinator::goes_on(std::string_view ending) {
  if (result_.episodes == 0) return true;
  if (result_.failures == result_.evaluations - prepared_) {
    throw RunError("the search could evaluate nothing; " + result_.first_failure);
  }
  const auto reaches_target = [&](double loss) { return loss <= options_.target_loss; };
  if (reaches_target(leading_loss_)) check_claims();
  if (reaches_target(leading_loss_) && reaches_target(result_.loss)) {
    result_.stop = "reached the target";
  } else if (!ending.empty()) {
    result_.stop = ending;
  } else if (result_.episodes >= planned_episodes_) {
    result_.stop = out_of_episodes(options_);
  }
  return result_.stop.empty();
}

bool Coordinator::close_episode(std::string_view ending, double settled,
                                const std::optional<HeldPoint>& shown) {
  ++result_.episodes;
  const bool more = goes_on(ending);
  if (options_.save_all || !more) check_claims();
  const double spent =
      static_cast<double>(result_.episodes) / static_cast<double>(planned_episodes_);
  fraction_done_ = more ? std::max({fraction_done_, spent, settled}) : 1;
  report(shown.value_or(HeldPoint{result_.loss, best_owner_, result_.best}));
  const Due agreed = std::exchange(due_, Due::kNothing);
  save(!more && memory_.saves_end ? Due::kEnd : agreed);
  return more;
}

void Coordinator::bring_to_master(const HeldPoint& held, Point& copy) const {
  const bool owns = held.owner == world_.rank();
  if (owns && held.point.data() != copy.data()) loops::copy(held.point, copy);
  if (held.owner == 0) return;
  const std::array parcel{World::Parcel{world_.is_master() ? held.owner : 0, copy}};
  if (owns) world_.exchange(parcel, {});
  if (world_.is_master()) world_.exchange({}, parcel);
}

void Coordinator::report(const HeldPoint& shown) {
  if (options_.save_all) bring_to_master(shown, arrived_);
  attempt([&] {
    result_.losses.push_back(shown.loss);
    if (world_.is_master() && observer_) {
      observer_({result_.episodes, fraction_done_, result_.loss, shown.loss, arrived_});
    }
  });
}

ScoredPoint Coordinator::fetch(const HeldPoint& held) {
  ScoredPoint copy{{}, held.loss};
  attempt([&] {
    copy.point.resize(variables());
    if (held.owner == world_.rank()) loops::copy(held.point, copy.point);
  });
  throw_any_failure();
  world_.broadcast(copy.point, held.owner);
  return copy;
}

SearchResult Coordinator::finish() {
  result_.finalists.push_back(fetch({result_.loss, best_owner_, result_.best}));
  result_.best = result_.finalists.front().point;
  return std::move(result_);
}

}  // namespace qestim::detail
