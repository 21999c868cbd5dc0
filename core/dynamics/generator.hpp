#pragma once

#include <span>

#include "core/dynamics/superoperator.hpp"
#include "core/model/model.hpp"

namespace qestim::detail {

/// The generator of a Lindblad model as a sum of fixed maps with real coefficients:
/// L(t) = sum_k u_k(t) g_k(t) L_k, where u_k is a control's amplitude or 1, and g_k depends on time
/// alone. Where g_k depends on an unknown, its derivative is the coefficient of a further term.
class Generator {
 public:
  static constexpr Index kNoControl = -1;

  struct Term {
    Index control = kNoControl;
    /// L_k, then its derivative by each unknown.
    std::vector<Superoperator> jet;
  };

  /// `ket` asks for the generator of a ket, which needs `keeps_purity(model)`.
  Generator(const Model& model, bool ket);

  [[nodiscard]] const Coordinates& coordinates() const { return coordinates_; }
  [[nodiscard]] const std::vector<Term>& terms() const { return terms_; }
  [[nodiscard]] bool depends_on_time() const { return !sources_.empty(); }
  /// Writes each term's g_k.
  void coefficients(double time, std::span<double> values) const;

 private:
  /// Adds the derivatives of `phase` times some fixed map to a jet.
  using Builder = std::function<void(Complex phase, std::vector<Superoperator>& jet)>;

  /// The terms that take their coefficients from one function of time.
  struct Source {
    struct Use {
      std::size_t term;
      Index order;  ///< 0 for the function's value, 1 + a for its derivative by unknown a.
      bool imaginary;
    };
    TimeFunction function;
    std::vector<Use> uses;
  };

  void add(Index control, const TimeFunction& function, const Builder& build);
  void add_hamiltonian(const TimedOperator& hamiltonian, Index control);
  void add_decay(const Decay& decay);

  Coordinates coordinates_;
  std::vector<Term> terms_;
  std::vector<Source> sources_;
};

/// Whether no decay acts, nor would at nearby values of the unknowns.
[[nodiscard]] bool keeps_purity(const Model& model);

}  // namespace qestim::detail
