#pragma once

#include <optional>
#include <variant>

#include "core/expressions/arrays.hpp"
#include "core/operators/space.hpp"
#include "core/states/ground.hpp"

namespace qestim::detail::formula {

class Rotations;

using Value = std::variant<Number, Array>;

/// An entry of the values that stands for movable ones: a real number, or a list of them.
struct MovableName {
  std::string name;
  /// 0 for a number.
  std::size_t entries = 0;

  [[nodiscard]] std::size_t size() const { return std::max<std::size_t>(entries, 1); }
};

/// What the names in expressions mean.
struct Definitions {
  /// They may refer to each other, and hide the built-in names.
  std::map<std::string, std::shared_ptr<const Syntax>, std::less<>> values;
  /// Names among `values`. Each is an independent variable, whatever defines its true value.
  std::vector<std::string> unknowns;
  /// Names that stand for the entries of the tape's point, whatever `values` says of them. They
  /// are kept as factors, like t. Either `unknowns` is empty, or it is the same list.
  std::vector<std::string> variables;
  /// Names among `values` that stand for the entries of `point` in turn, whatever defines them.
  /// They are kept as factors too, but have no derivatives in the jets. Not with `variables`.
  std::vector<MovableName> movables;
  std::vector<double> point;
  /// So many of the first entries of `point` can be pulled back to.
  std::size_t varied = 0;
  /// If it is set, evaluators with movable values share what they find out about exponentials.
  std::shared_ptr<Rotations> rotations;
  /// Unknowns whose entries in `values` only stand in for true values that nobody gave.
  std::vector<std::string> stand_ins;
  Space space;
  /// The sites that can be measured, if not all can. For what is measured, `space` has only those,
  /// and expressions still know them by these numbers.
  std::vector<std::size_t> observed;
  bool is_space_observed = false;
  /// Whether states are to be read among the symmetric kets of identical qubits, which are far
  /// fewer than the levels of all blocks.
  bool has_symmetric_probe = false;
  /// For large ground states; null if they are to be found here. Until it is set, they are only
  /// counted, and other kets stand in for them.
  std::optional<std::shared_ptr<GroundBackend>> ground_backend = nullptr;
  /// Serves load(). Throws InputError.
  std::function<SparseMatrix(const std::string& file)> load;
  double memory_bytes = 1e9;
};

/// What ground() and thermal() have found beside their states.
struct FoundStates {
  std::vector<GroundFigures> grounds;
  /// The last one.
  StateJet thermal;
  /// Of the Hamiltonians whose ground states still wait for a back end.
  double deferred_entries = 0;
  double deferred_levels = 0;

  /// Tells a probe that may have been made of them how well it is known.
  void describe(StateJet& probe) const;
};

/// Evaluates expressions, with their derivatives, at one set of values. Throws InputError, naming
/// the place.
class Evaluator {
 public:
  explicit Evaluator(Definitions definitions);

  /// Gives a name a number for as long as it lives.
  class Binding {
   public:
    Binding(Evaluator& evaluator, std::string name, Number number);
    Binding(Evaluator& evaluator, std::string name, std::int64_t count)
        : Binding(evaluator, std::move(name), Number{double(count)}) {}
    ~Binding();
    Binding(const Binding&) = delete;
    Binding& operator=(const Binding&) = delete;

   private:
    Evaluator& evaluator_;
  };

  [[nodiscard]] Value evaluate(const Syntax& syntax);
  /// Calls `visit` with what an operator is where `counter` is the number of each site in turn,
  /// while it is so. Identical qubits are taken all at once, and give a few jump operators. Sites
  /// on which it has no meaning are skipped, unless all would be. Returns the places of the others.
  std::vector<std::size_t> on_each_site(const Syntax& op, const std::string& counter,
                                        const std::function<void(Value)>& visit);
  /// `name` is one of the definitions' values.
  [[nodiscard]] const Value& value_of(const std::string& name);
  /// A whole number that depends neither on time nor on the unknowns.
  [[nodiscard]] std::int64_t whole_number(const Syntax& syntax);

  /// A number counts as that multiple of the identity of this size.
  [[nodiscard]] Array as_array(Value value, Index size);
  [[nodiscard]] Array normalised(const Array& ket, const Position& position);

  /// These three fill in every derivative. The first needs an array that does not contain t.
  [[nodiscard]] SparseJet constant_jet(const Array& array) const;
  [[nodiscard]] TimedOperator timed_operator(const Array& array, const Position& position);
  [[nodiscard]] TimeFunction time_function(const Number& number, const Position& position);

  [[nodiscard]] ArrayAlgebra& algebra() { return algebra_; }
  [[nodiscard]] const Definitions& definitions() const { return definitions_; }
  [[nodiscard]] const std::vector<std::string>& warnings() const { return warnings_; }
  [[nodiscard]] const FoundStates& found() const { return found_; }
  /// For an evaluator that has deferred none: so that those made from its definitions defer none.
  void stop_deferring_grounds() { definitions_.ground_backend = nullptr; }

 private:
  /// What the expression at hand sees, and the definitions that it refers to do not.
  struct Frame {
    std::vector<std::pair<std::string, Number>> counters;
    /// Set within the factor of a kron that belongs to this one site.
    std::optional<Space> site;
    /// Set within a sum() whose terms, and those of the sums in it, have been counted.
    bool is_counted = false;
    /// Set while a counter stands for any of the identical qubits; and while an operator on that
    /// qubit is evaluated, the space that has it in place of them all.
    std::string any_qubit;
    std::optional<Space> with_one_qubit;
  };

  /// Adds many terms without going through the whole of a growing sum for each.
  class Total {
   public:
    explicit Total(Evaluator& evaluator) : evaluator_(evaluator) {}
    void add(Value term);
    [[nodiscard]] Value take();

   private:
    void merge_last();

    Evaluator& evaluator_;
    /// Partial sums with their counts of entries, each less than half of the one before.
    std::vector<std::pair<Value, Index>> parts_;
  };

  Value dispatch(const Syntax& syntax);
  Value name(const Syntax& syntax);
  Value indexed(const Syntax& syntax);
  Value list(const Syntax& syntax);
  Value sum(const Syntax& syntax);
  Value product(const Syntax& syntax);
  Value power(const Syntax& syntax);
  Number number(const Syntax& syntax);
  Value as_unknown(Value value, const std::string& name, const Position& position);
  [[nodiscard]] std::optional<Value> movable(const std::string& name);
  Value list_entry(const Syntax& syntax);

  // In functions.cpp.
  Value call(const Syntax& syntax);
  Value call_on_value(const Syntax& syntax);
  Value kron(const Syntax& syntax);
  Value diag(const Syntax& syntax);
  Value coherent_state(const Syntax& syntax);
  Value squeezed_state(const Syntax& syntax);
  Value load(const Syntax& syntax) const;
  Value function_of(Operation operation, const Value& argument, const Position& position);
  Value real_part(const Value& value);
  Number trace(const Value& value);
  Number expectation(const Syntax& syntax);
  void warn_of_tail(const Syntax& syntax, const Site& site, double tail);

  // In states.cpp.
  Value ground_state(const Syntax& syntax);
  Value thermal_state(const Syntax& syntax);
  /// Its terms are Hermitian: a constant one, and one for each shift of the movable values.
  Array steady_hermitian(Array op, const std::string& function);
  void require_dense_room(double levels, std::string_view what) const;

  // In rotated_products.cpp.
  /// The argument of the exp() that this is, itself or by a name, if `rotations` can apply it.
  [[nodiscard]] std::optional<Array> rotation_exponent(const Syntax& syntax);
  /// Nothing unless a factor is such an exponential.
  [[nodiscard]] std::optional<Value> rotated_product(const Syntax& syntax);

  // In series.cpp.
  /// For `with_one_qubit`. `index` is null if the name has none.
  Value beside_one_qubit(const std::string& name, const Syntax* index);
  Value series(const Syntax& syntax);
  void count_terms(const Syntax& syntax, std::int64_t& count);

  void warn(std::string warning);
  /// In `space()`, of the site that an expression names.
  [[nodiscard]] std::int64_t place_of_site(std::int64_t number) const;
  void add_to(Value& total, Value term);
  Value multiply(const Value& a, const Value& b);
  [[nodiscard]] bool is_defined(std::string_view name) const;
  [[noreturn]] void refuse_name(const std::string& name) const;
  [[nodiscard]] const Space& space() const {
    return frame_.site             ? *frame_.site
           : frame_.with_one_qubit ? *frame_.with_one_qubit
                                   : definitions_.space;
  }

  Definitions definitions_;
  ArrayAlgebra algebra_;
  std::map<std::string, Value, std::less<>> known_;
  /// The definitions under evaluation, outermost first.
  std::vector<std::string> pending_;
  Frame frame_;
  int depth_ = 0;
  /// Terms of sum() so far in the outermost expression.
  std::int64_t series_terms_ = 0;
  /// What kind of SiteFault the last failure was.
  enum class Missed : std::uint8_t { kNone, kOfOtherKind, kBeyond } missed_site_ = Missed::kNone;
  /// Whether the expression at hand has used an array that `is_ambiguous`.
  bool has_met_ambiguous_ = false;
  std::vector<std::string> warnings_;
  FoundStates found_;
};

[[nodiscard]] const std::vector<std::string_view>& function_names();

}  // namespace qestim::detail::formula
