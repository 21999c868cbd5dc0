#pragma once

#include <span>

#include "core/generator/superoperator.hpp"
#include "core/model/model.hpp"

// A state and its derivative by an unknown move together under the block generator [[L, 0], [dL,
// L]], whose exponential holds the exact derivative of exp(L): Van Loan, IEEE Trans. Autom. Control
// 23, 395 (1978). In the real coordinates of a Layout, L is real and sparse.

namespace qestim::detail {

/// The generator of a Lindblad model as a sum of fixed maps with real coefficients:
/// L(t) = sum_k u_k(t) g_k(t) L_k, where u_k is a control's amplitude or 1, and g_k depends on time
/// alone. Where g_k depends on an unknown, its derivative is the coefficient of a further term.
class Generator {
 public:
  struct Term {
    Index control = kNoControl;
    /// L_k, then its derivative by each unknown.
    std::vector<Superoperator> jet;
    /// Whether g_k depends on time, and whether it may depend on an unknown too.
    bool is_timed = false;
    bool varies = false;
  };

  /// An edge of some g_k. If it follows an unknown, the derivative of g_k holds a delta function
  /// there, of the weight -(the edge's velocity) (the jump of g_k).
  struct Kick {
    double time;
    bool repeats;
    /// For each term; empty for an edge that stands still.
    std::vector<double> weights;
  };

  Generator(const Model& model, const Layout& layout);

  [[nodiscard]] const Layout& layout() const { return layout_; }
  [[nodiscard]] const std::vector<Term>& terms() const { return terms_; }
  [[nodiscard]] bool depends_on_time() const { return !sources_.empty(); }
  /// Of the operators that are stored whole, which every rank of a split state holds.
  [[nodiscard]] double operator_bytes() const;
  /// Writes each term's g_k.
  void coefficients(double time, std::span<double> values) const;
  /// Those that the g_k are made of.
  [[nodiscard]] std::span<const TimeFunction> functions() const { return functions_; }
  /// In rising order of time. Throws KinkError for one that gives the state no derivative.
  [[nodiscard]] std::vector<Kick> kicks(double duration, Index segments) const;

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
    std::vector<Use> uses;
    /// Room for the function's values.
    mutable ScalarJet jet = {};
  };

  void add(Index control, const TimeFunction& function, const Builder& build);
  void add_hamiltonian(const TimedOperator& hamiltonian, Index control);
  void add_decay(const Decay& decay);
  [[nodiscard]] std::vector<double> kick_weights(std::size_t source, const Edge& edge) const;

  Layout layout_;
  std::vector<Term> terms_;
  /// One of each for every function of time.
  std::vector<Source> sources_;
  std::vector<TimeFunction> functions_;
};

/// One term of a generator as real matrices.
struct RealTerm {
  /// Whether a gradient needs the derivative by its coefficient.
  bool is_varied;
  /// L_k, then its derivative by each unknown.
  std::vector<RealSparseMatrix> jet;
  /// A bound on the norm of L_k.
  double norm;
};

[[nodiscard]] std::vector<RealTerm> real_terms(const Generator& generator);
/// The same without the matrices, for systems too large to hold them, and with looser norms.
[[nodiscard]] std::vector<RealTerm> term_norms(const Generator& generator);

}  // namespace qestim::detail
