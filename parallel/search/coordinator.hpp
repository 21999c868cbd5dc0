#pragma once

#include <cmath>
#include <exception>

#include "core/optimizers/shard.hpp"
#include "parallel/search/rough_error.hpp"
#include "parallel/search/search.hpp"

namespace qestim::detail {

/// A point that one rank holds, and of which all know.
struct HeldPoint {
  double loss = 0;
  int owner = 0;
  /// Meaningless on the other ranks.
  std::span<const double> point;
};

/// What a method holds between two episodes.
struct MethodState {
  /// That which every rank knows.
  Keeper shared;
  /// That of a member, on its owner. Empty for a method without members.
  std::function<void(const Archive&, int member)> member;
  /// Whether a member is this rank's, where they do not stay in their shard.
  std::function<bool(int member)> owns = {};
};

/// In double or in single precision.
enum class Scoring { kExact, kRough };
/// So few points at once leave the further lanes of single precision empty.
inline constexpr int kFewForRough = 4;

/// Runs the episodes of one search: it shares the scores, keeps the best point on the rank that
/// found it, and reports to the observer on the master. An episode costs one collective call: all
/// ranks draw the same conclusions from the same scores, and news of a failure, or that a
/// checkpoint is due, travels with them.
class Coordinator {
 public:
  /// Takes up the search of the checkpoint, if there is one. Collective.
  Coordinator(const World& world, Problem& problem, const SearchOptions& options,
              const SearchObserver& observer, SearchMemory memory = {});

  [[nodiscard]] const World& world() const { return world_; }
  [[nodiscard]] Problem& problem() const { return problem_; }
  [[nodiscard]] const SearchOptions& options() const { return options_; }
  [[nodiscard]] std::size_t variables() const { return problem_.space().scale.size(); }
  [[nodiscard]] Shard shard(int members) const { return {members, world_.size(), world_.rank()}; }
  /// The number of the episode under way, from 1.
  [[nodiscard]] std::int64_t episode() const { return result_.episodes + 1; }
  /// It may be rough.
  [[nodiscard]] double best_loss() const { return leading_loss_; }
  /// A resumed search has as many as it had.
  [[nodiscard]] int members() const { return members_; }
  [[nodiscard]] bool is_resumed() const { return is_resumed_; }

  /// Saves `state` with every checkpoint from now on, and restores it if the search is resumed.
  /// Collective.
  void keep(MethodState state);
  /// Whether an episode is to be run; a resumed search may have none left. `ending` is as for
  /// `close_episode`, and is passed over before the first episode.
  [[nodiscard]] bool goes_on(std::string_view ending = {});

  /// Runs work that may fail on this rank alone, and that makes no collective call. After a
  /// failure further work is skipped, and the next `share` or `finish` throws on every rank.
  template <typename Work>
  void attempt(const Work& work) {
    try {
      if (!failure_) work();
    } catch (...) {
      failure_ = std::current_exception();
    }
  }

  /// Problem::evaluate.
  void evaluate(Scoring scoring, std::span<const std::span<const double>> points,
                std::span<double> losses, std::span<const std::span<double>> gradients);
  /// Problem::evaluate_together, on all ranks. Collective.
  void evaluate_together(Scoring scoring, std::span<const std::span<const double>> points,
                         std::span<double> losses, std::span<const std::span<double>> gradients);
  /// Fills in the other ranks' part of `values`, which has equally many per member. Collective.
  void share(const Shard& shard, std::span<double> values);
  /// The same where rank r has the values from `firsts[r]` up to `firsts[r + 1]`.
  void share(std::span<const int> firsts, std::span<double> values);
  /// Scores and records a generation, of whose points this rank passes its own. Collective.
  void score(const Shard& shard, std::span<const Point> points, std::span<double> losses);
  /// How `score` works. A checkpoint keeps it.
  [[nodiscard]] Scoring scoring() const { return scoring_; }
  void set_scoring(Scoring scoring) { scoring_ = scoring; }
  /// Counts an evaluation of a member, and keeps the point if it is the best. The first is the
  /// first guess. Returns the loss, which is infinite for one that failed. Collective.
  double record(HeldPoint evaluated, int member, Scoring scoring);

  /// Allows rough scores, if the options do and the problem gains by them. Collective.
  void begin_roughly();
  /// After a rough first generation: scores its guesses exactly, and enough of the others to know
  /// the error. Collective.
  void sample_rough_error(std::span<const double> losses,
                          const std::function<HeldPoint(int member)>& held);
  [[nodiscard]] const RoughError& rough_error() const { return rough_; }
  /// Brings the error up to date, from the points that have led since the last call. Collective.
  void measure_rough_error();
  /// Takes the best loss of a start or population that owed nothing to the others, as it ends.
  void record_end(double loss) { result_.end_losses.push_back(loss); }
  void record_reward(double reward) { result_.rewards.push_back(reward); }

  /// Closes an episode and tells whether another follows. `ending` is the method's own reason to
  /// stop, if any, and `settled` its estimate of the share of its work that is done. `shown` is the
  /// point for the log, by default the best. Writes a checkpoint if one is due, and may then throw
  /// Interrupted. Collective.
  [[nodiscard]] bool close_episode(std::string_view ending = {}, double settled = 0,
                                   const std::optional<HeldPoint>& shown = {});
  /// Collective.
  [[nodiscard]] ScoredPoint fetch(const HeldPoint& held);
  /// Collective.
  [[nodiscard]] SearchResult finish();

 private:
  /// A point that took the lead by a rough loss, and is yet to be scored exactly.
  struct Claim {
    std::int64_t episode;
    std::int64_t evaluation;
    double loss;
    /// Its error counts if either loss is below this.
    double threshold;
    int owner;
    /// On its owner.
    Point point;
  };

  [[nodiscard]] Problem& problem_for(Scoring scoring) const;
  void make_rough_twin();
  void add_claim(const HeldPoint& evaluated, std::int64_t evaluation, double threshold);
  void check_claims();
  void keep_rough_scores(const Archive& archive);
  void keep_if_best(const HeldPoint& exact, std::int64_t evaluation);
  void record_failure(const HeldPoint& evaluated, int member, Scoring scoring);
  void report(const HeldPoint& shown);
  void throw_any_failure() const;
  /// Copies a point from its owner to the master.
  void bring_to_master(const HeldPoint& held, Point& copy) const;
  void keep_progress(const Archive& archive);
  void save(Due agreed);

  const World& world_;
  Problem& problem_;
  const SearchOptions& options_;
  const SearchObserver& observer_;
  std::int64_t planned_episodes_;
  SearchResult result_;
  int best_owner_ = 0;
  std::int64_t best_evaluation_ = 0;
  double leading_loss_ = HUGE_VAL;
  /// The evaluations before the first guess's.
  std::int64_t prepared_ = 0;
  double fraction_done_ = 0;
  std::exception_ptr failure_;

  Scoring scoring_ = Scoring::kExact;
  std::unique_ptr<Problem> twin_;
  RoughError rough_;
  double best_rough_loss_ = HUGE_VAL;
  std::vector<Claim> claims_;

  SearchMemory memory_;
  RankCheckpoints checkpoints_;
  MethodState method_;
  int members_;
  bool is_resumed_ = false;
  /// The highest that any rank has reported in this episode.
  Due due_ = Due::kNothing;

  std::vector<std::span<const double>> batch_;
  std::vector<double> packed_;
  std::vector<int> firsts_;
  std::vector<int> starts_;
  Point arrived_;
};

/// The methods, by how they are shared out. Collective.
[[nodiscard]] SearchResult search_from_starts(Coordinator& coordinator, Method::Walk make);
[[nodiscard]] SearchResult search_by_breeding(Coordinator& coordinator, Method::Breeding make);
[[nodiscard]] SearchResult search_by_sampling(Coordinator& coordinator);
[[nodiscard]] SearchResult search_by_simplex(Coordinator& coordinator);

}  // namespace qestim::detail
