#pragma once

#include "core/expressions/enclosure.hpp"

namespace qestim::detail::formula {

/// A function of time that is known by its formula.
class TapeFunction final : public TimeSource {
 public:
  /// `watched` has the outputs of `values`, and then those that set the pace of its externals.
  TapeFunction(Routine values, Routine watched, bool needs_time, Position position);

  void evaluate(double time, ScalarJet& jet) override;
  [[nodiscard]] bool is_calm(double from, double to, double duration, Watch watch) override;
  [[nodiscard]] std::vector<Edge> edges(double duration) override;
  [[nodiscard]] Waves waves() override;
  [[nodiscard]] bool varies() const override { return varies_; }
  [[nodiscard]] Holds holds() const override {
    return values_.holds_.values ? values_.holds_ : Holds{};
  }
  double pull_back(double time, std::span<const Complex> by_jet,
                   std::span<double> by_values) override;
  void pull_back_edge(const Edge& edge, double by_time, std::span<const double> by_velocity,
                      std::span<double> by_values) override;

 private:
  /// For each abs and step, whether its argument is negative.
  using Signs = std::vector<bool>;
  /// How a register depends on time. Unless it is irregular, it is `slope` t plus something that is
  /// periodic between edges.
  struct Rhythm {
    enum class Kind { kConstant, kPeriodic, kRising, kIrregular };
    Kind kind = Kind::kConstant;
    Complex slope = 0;
    /// The derivative by an unknown that sets a frequency grows with time.
    bool slope_varies = false;
    /// Of a register that is a wave, else 0.
    double frequency = 0;

    [[nodiscard]] Rhythm times(Complex factor, bool factor_varies) const;
    [[nodiscard]] Rhythm under(Operation operation) const;
  };

  [[nodiscard]] Enclosure& bounds_at(std::size_t address) {
    return bounds_[address / watched_.width_];
  }
  [[nodiscard]] Rhythm& rhythm_at(std::size_t address) {
    return rhythms_[address / watched_.width_];
  }
  [[nodiscard]] bool register_varies(std::size_t address) const;
  /// Forgets what it knows if the duration or the tape's variables have changed.
  void prepare(double duration);
  [[nodiscard]] Signs signs_at(double time);
  void bound_inputs(double from, double to);
  void bound(double from, double to, const Signs& signs, Watch watch, Reading reading = {});
  /// Whether `bound` has left the register too small to matter.
  [[nodiscard]] bool is_negligible(std::size_t address);

  [[nodiscard]] bool is_any_output_rough();
  /// The function's value, and a bound on what rounding has done to it.
  [[nodiscard]] std::pair<Complex, double> value_and_rounding(double time);
  /// Whether the formula cancels to nothing on this stretch though the function is flat, as
  /// (1 - cos t)/t^2 does at zero. Closer samples would be noise.
  [[nodiscard]] bool drowns_in_rounding(double from, double to);

  void find_edges();
  /// What the last `bound` allows of the arguments of abs and step.
  enum class Crossings { kNone, kOneEach, kAny };
  [[nodiscard]] Crossings crossings();
  [[nodiscard]] Edge edge_between(double before, double after);
  [[nodiscard]] bool jumps_across(const Edge& edge);
  void find_rhythms();

  Routine values_;
  Routine watched_;
  bool needs_time_;
  Position position_;
  bool varies_;
  /// The instructions that are an abs or a step of something that depends on time.
  std::vector<Routine::Instruction> switches_;
  std::vector<Enclosure> bounds_;

  double duration_ = NAN;
  std::vector<double> point_;
  /// The logarithm of each register's size where no exponential suppresses it.
  std::vector<double> peaks_;
  /// The size of the function, and its least rounding error, at some ordinary times.
  double size_ = 0;
  double usual_rounding_ = 0;
  std::optional<std::vector<Edge>> edges_;
  std::vector<Rhythm> rhythms_;
};

}  // namespace qestim::detail::formula
