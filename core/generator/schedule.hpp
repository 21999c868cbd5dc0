#pragma once

#include "core/generator/generator.hpp"
#include "core/model/sequence.hpp"

namespace qestim::detail {

/// How a step samples the coefficients: at some shares of its length. Each of its exponentials has
/// the length times a weighted sum of those samples.
struct StepRule {
  std::span<const double> nodes;
  /// A row of one weight per node for each exponential.
  std::span<const double> shares;
};

/// An evolution as a product of exponentials, one per piece: exp(sum_k u_k w_k L_k), with L_k the
/// generator's terms, u_k their amplitudes in the piece's segment and w_k the piece's weights.
class Schedule {
 public:
  /// Without pieces. `generator` must outlive it.
  Schedule(const Generator& generator, Index segments)
      : terms_(generator.terms()),
        segments_(segments),
        reach_(terms_.size()),
        keeps_origins_(generator.is_varied_in_time()) {}

  /// Where the pieces from `piece` on came from: a step, or else a kick.
  struct Origin {
    Index piece;
    const StepRule* rule;
    double from;
    double to;
    const Generator::Kick* kick = nullptr;
  };

  void append(Index segment, std::span<const double> weights);
  /// Appends all of `other`.
  void append(const Schedule& other);
  /// Appends its piece, if it has one. `kick` must outlive the schedule.
  void append(Index segment, const Generator::Kick& kick);
  /// Tells that the next pieces are those of one step.
  void begin_step(const StepRule& rule, double from, double to) {
    if (keeps_origins_) origins_.push_back({pieces(), &rule, from, to});
  }
  /// Empty unless the generator is varied in time.
  [[nodiscard]] std::span<const Origin> origins() const { return origins_; }

  [[nodiscard]] Index pieces() const { return std::ssize(segment_of_); }
  [[nodiscard]] Index control(std::size_t term) const { return terms_[term].control; }
  [[nodiscard]] bool is_varied(std::size_t term) const { return terms_[term].is_varied; }
  [[nodiscard]] Index segments() const { return segments_; }
  [[nodiscard]] Index segment(Index piece) const { return segment_of_[piece]; }
  /// The segment of each piece. It never falls.
  [[nodiscard]] std::span<const Index> segments_of_pieces() const { return segment_of_; }
  [[nodiscard]] std::span<const double> weights(Index piece) const {
    return {weights_.data() + piece * reach_.size(), reach_.size()};
  }
  /// The sum of |w_k| over the pieces, for each term.
  [[nodiscard]] const std::vector<double>& reach() const { return reach_; }

 private:
  std::span<const Generator::Term> terms_;
  Index segments_;
  std::vector<Index> segment_of_;
  std::vector<double> weights_;
  std::vector<double> reach_;
  bool keeps_origins_;
  std::vector<Origin> origins_;
};

/// Calls `visit(cell, begin, end)` for the part that lies between `from` and `to` of each of
/// `cells` equal stretches of the duration.
void for_each_cell(double duration, Index cells, double from, double to,
                   const std::function<void(Index, double, double)>& visit);

/// Those of `kicks` that come after `time`.
[[nodiscard]] std::span<const Generator::Kick> kicks_after(std::span<const Generator::Kick> kicks,
                                                           double time);

/// A wait of a sequence, or a part of one.
struct Wait {
  double from;
  double to;
  /// Exact, where the two times are rounded.
  double length;
  /// Of the whole wait.
  TimeSpan whole;

  [[nodiscard]] double stretch() const { return length / (to - from); }
};

/// A piece per segment or, where the generator depends on time, per step, taken at mid-step. The
/// generator's `kicks` cut their steps in two, and add a piece of their own if they move.
[[nodiscard]] Schedule grid_schedule(const Model& model, const Generator& generator,
                                     std::span<const Generator::Kick> kicks, double from,
                                     double to);
/// The ends of the whole wait cut their steps too.
[[nodiscard]] Schedule grid_schedule(const Model& model, const Generator& generator,
                                     std::span<const Generator::Kick> kicks, const Wait& wait);

}  // namespace qestim::detail
