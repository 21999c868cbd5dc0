#pragma once

#include <optional>
#include <span>

#include "core/generator/hierarchy.hpp"
#include "core/generator/superoperator.hpp"
#include "core/model/model.hpp"

// A state and its derivative by an unknown move together under the block generator [[L, 0], [dL,
// L]], whose exponential holds the exact derivative of exp(L): Van Loan, IEEE Trans. Autom. Control
// 23, 395 (1978). In the real coordinates of a Layout, L is real and sparse.

namespace qestim::detail {

/// What a wait has beside the Lindblad equation.
struct WaitTerms {
  Index drive = kNoDrive;
  /// Of the model's baths; null leaves them out.
  const Hierarchy* hierarchy = nullptr;
};

/// The generator of a Lindblad model as a sum of fixed maps with real coefficients:
/// L(t) = sum_k u_k(t) g_k(t) L_k, where u_k is a control's amplitude or 1, and g_k depends on time
/// alone. Where g_k depends on an unknown, its derivative is the coefficient of a further term.
/// Movable values enter the g_k. One that holds them and no time is called steady.
class Generator {
 public:
  struct Term {
    Index control = kNoControl;
    /// L_k, then its derivative by each unknown.
    std::vector<Superoperator> jet;
    /// Whether g_k depends on time, and whether it may depend on an unknown too.
    bool is_timed = false;
    bool varies = false;
    /// Whether a gradient by the values needs the derivative by its coefficient.
    bool is_varied = false;
  };

  /// An edge of some g_k. If it follows an unknown, the derivative of g_k holds a delta function
  /// there, of the weight -(the edge's velocity) (the jump of g_k).
  struct Kick {
    double time;
    bool repeats;
    /// For each term; empty for an edge that stands still.
    std::vector<double> weights;
    /// Among the `functions`.
    std::size_t function = 0;
    Edge edge = {};
  };

  /// `varies_duration` says that a gradient will be taken by that too.
  Generator(const Model& model, const Layout& layout, bool varies_duration = false,
            std::optional<WaitTerms> wait = std::nullopt);
  /// Of one fixed map and its derivatives.
  Generator(std::vector<Superoperator> jet, const Layout& layout)
      : layout_(layout), terms_{{kNoControl, std::move(jet)}}, held_{1} {}

  [[nodiscard]] const Layout& layout() const { return layout_; }
  [[nodiscard]] const std::vector<Term>& terms() const { return terms_; }
  [[nodiscard]] bool depends_on_time() const { return !sources_.empty(); }
  /// Of the operators that are stored whole, which every rank of a split state holds.
  [[nodiscard]] double operator_bytes() const;
  /// Writes each term's g_k.
  void coefficients(double time, std::span<double> values) const;
  /// Those that the g_k are made of, but for the steady ones.
  [[nodiscard]] std::span<const TimeFunction> functions() const { return functions_; }
  /// In rising order of time. Throws KinkError for one that gives the state no derivative.
  [[nodiscard]] std::vector<Kick> kicks(double duration, Index segments) const;

  /// Whether any of the `functions` holds movable values; and whether a gradient by the values
  /// depends on the times at which they are sampled.
  [[nodiscard]] bool has_values_in_time() const;
  [[nodiscard]] bool is_varied_in_time() const { return is_varied_in_time_; }
  /// The steady g_k at the present values, and 1 for the other terms.
  [[nodiscard]] std::vector<double> steady_factors() const;
  /// Has `coefficients` give these for the steady g_k. Until then it gives 1.
  void hold_steady(std::vector<double> factors) { held_ = std::move(factors); }

  // Each takes a derivative of f with an entry per term, and adds df/d(the varied values).

  /// From that by the steady g_k.
  void pull_back_steady(std::span<const double> by_factors, std::span<double> by_values) const;
  /// From that by the other g_k at one time. Returns df/dt.
  double pull_back(double time, std::span<const double> by_coefficients,
                   std::span<double> by_values) const;
  /// From that by the weights of a kick, and that by its time.
  void pull_back(const Kick& kick, std::span<const double> by_weights, double by_time,
                 std::span<double> by_values) const;
  /// What the edge of this kick alone gives df/d(its time), were the pieces beside it to stay.
  [[nodiscard]] double slope_of_jump(const Kick& kick, std::span<const double> by_weights) const;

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

    void write(const TimeFunction& function, double time, Index unknowns,
               std::span<double> values) const;
    double pull_back(const TimeFunction& function, double time, Index unknowns,
                     std::span<const double> by_coefficients, std::span<double> by_values) const;
  };

  void add(Index control, const TimeFunction& function, const Builder& build);
  void add_hamiltonian(const TimedOperator& hamiltonian, Index control,
                       const Hierarchy::TierMatrix& tiers = nullptr);
  void add_baths(const Model& model, const Hierarchy& hierarchy);
  void add_decay(const Decay& decay);
  void drop_empty_controls();
  [[nodiscard]] std::vector<double> kick_weights(std::size_t source, const Edge& edge) const;

  Layout layout_;
  Index copies_;
  std::vector<Term> terms_;
  /// One of each for every function of time.
  std::vector<Source> sources_;
  std::vector<TimeFunction> functions_;
  /// The same for the steady ones.
  std::vector<Source> steady_sources_;
  std::vector<TimeFunction> steady_functions_;
  std::vector<double> held_;
  bool is_varied_in_time_ = false;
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
