#pragma once

#include <memory>

#include "core/model/model.hpp"

namespace qestim::detail {

class VaryingModel;

/// The final state of one experiment as a function of the unknowns.
class StateFamily {
 public:
  virtual ~StateFamily() = default;

  /// Gives `states` a state for each column of `points`, reusing their memory. Some may be kets
  /// and others not. No state depends on the rest of its batch, bit for bit. Throws InputError,
  /// naming the first point at which the model is not valid.
  virtual void evaluate(const RealMatrix& points, std::vector<StateJet>& states) = 0;

  using Visit = std::function<void(Index column, Index stop, const StateJet&)>;
  /// Shows the state of each column at each of some rising times, from one propagation. The last
  /// visit of a state counts. Only for a master equation without controls that lasts long enough.
  virtual void follow(const RealMatrix& points, std::span<const double> times, const Visit& visit);

  /// How many points make a batch that is fast and takes little memory.
  [[nodiscard]] virtual Index batch() const = 0;
};

/// Without derivatives a state costs less, and exists also where the model has a cusp.
enum class Derivatives { kWithout, kWith };

/// The fast way for a small model: its operators are built once, and points run side by side in the
/// vector lanes. Terms in t are taken at mid-step. `general` gives the same states one at a time;
/// it is asked wherever the model may be invalid, or moves too fast for a series.
[[nodiscard]] std::unique_ptr<StateFamily> make_compiled_family(
    std::unique_ptr<VaryingModel> model, Pulse pulse, std::unique_ptr<StateFamily> general);

}  // namespace qestim::detail
