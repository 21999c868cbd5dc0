#pragma once

#include "core/sequences/block_maps.hpp"
#include "core/sequences/item_solver.hpp"

namespace qestim::detail {

/// Takes states through a whole sequence and costates back, with a memory that does not grow with
/// the repeats. No state's result depends on the others of its call.
class SequenceWalk {
 public:
  /// As for an ItemSolver.
  SequenceWalk(const Model& model, MovedModel* moved, const SolverOptions& options,
               const Layout& layout, std::optional<Hierarchy> hierarchy)
      : items_(model, moved, options, layout, std::move(hierarchy)),
        is_adaptive_(options.method == SolverOptions::Method::kOde) {}

  [[nodiscard]] const Layout& layout() const { return items_.layout(); }

  /// Does all that has happened by `to` and not by `from`. With a finite `most_work` it may stop a
  /// lone state sooner. Returns the time reached.
  double forward(std::span<Runner> runners, double from = 0, double to = HUGE_VAL,
                 double most_work = HUGE_VAL);
  /// Given the states at the start, replaces the costates at the end by those at the start.
  void back(std::vector<Runner> before, std::span<Runner> costates, SequenceSlopes& slopes);

 private:
  /// What a walk is to cover. It ends when the solver's work reaches `last_work`.
  struct Extent {
    double from = 0;
    double to = HUGE_VAL;
    double last_work = HUGE_VAL;
  };
  struct BlockMap {
    MapPlan plan;
    /// Empty until it is needed.
    MatrixJet matrix = {};
    double noise = 0;
    /// Of the repeat that it was formed for.
    double start = 0;
  };
  /// What the way back shares.
  struct WayBack {
    std::span<Runner> costates;
    SequenceSlopes& slopes;
    /// That the present one stands for.
    double turns;
  };

  void take_turn(Index block, TimeSpan span, std::span<Runner> runners, Extent& extent);
  void take_item(const SequenceItem& item, TimeSpan span, std::span<Runner> runners,
                 Extent& extent);
  void take_wait(const SequenceItem& item, TimeSpan span, std::span<Runner> runners,
                 Extent& extent);
  void take_repeat(const SequenceItem& item, TimeSpan span, std::span<Runner> runners,
                   Extent& extent);
  [[nodiscard]] BlockMap& map_of(const SequenceItem& repeat);
  [[nodiscard]] const BlockMap& formed_map(const SequenceItem& repeat, TimeSpan span);
  [[nodiscard]] std::vector<Runner> unit_runners() const;

  void turn_back(Index block, TimeSpan span, std::vector<Runner> before, const WayBack& way);
  void item_back(const SequenceItem& item, TimeSpan span, std::vector<Runner> before,
                 const WayBack& way);
  void power_back(const SequenceItem& repeat, TimeSpan span, std::span<const Runner> before,
                  const WayBack& way);

  ItemSolver items_;
  bool is_adaptive_;
  /// By block, at the values of this move.
  std::map<Index, BlockMap> maps_;
  std::size_t moves_ = 0;
};

}  // namespace qestim::detail
