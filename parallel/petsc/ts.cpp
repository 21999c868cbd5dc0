#include <fmt/format.h>
#include <petscts.h>

#include <algorithm>
#include <exception>

#include "parallel/petsc/solvers.hpp"

namespace qestim::detail {
namespace {

/// TS sees a time that runs from 0 to 1, as some of its thresholds are absolute.
class Integration {
 public:
  Integration(AssembledGenerator& generator, const OdeProblem& ode)
      : generator_(generator), ode_(ode), span_(ode.edges.back() - ode.edges.front()) {
    TSAdapt adapt = nullptr;
    const double tolerance = std::max(ode.tolerance * kOdeStepShare, 1e-15);

    check_petsc(TSCreate(generator.partition().communicator(), solver_.place()));
    check_petsc(TSSetProblemType(solver_, TS_LINEAR));
    check_petsc(TSSetType(solver_, TSRK));
    check_petsc(TSRKSetType(solver_, TSRK5DP));
    check_petsc(TSSetRHSFunction(solver_, nullptr, slope, this));
    check_petsc(TSSetTolerances(solver_, tolerance, nullptr, tolerance, nullptr));
    check_petsc(TSSetExactFinalTime(solver_, TS_EXACTFINALTIME_MATCHSTEP));
    check_petsc(TSSetErrorIfStepFails(solver_, PETSC_FALSE));
    check_petsc(TSSetMaxStepRejections(solver_, kMostRejections));
    check_petsc(TSGetAdapt(solver_, &adapt));
    check_petsc(TSAdaptSetType(adapt, TSADAPTBASIC));
    check_petsc(TSAdaptSetStepLimits(adapt, 0, 1));
    // The default, a mean over the entries, would hide errors among a large state's many zeros.
    constexpr const char* kNormOption = "-ts_adapt_wnormtype";
    PetscBool chosen = PETSC_FALSE;
    check_petsc(PetscOptionsHasName(nullptr, nullptr, kNormOption, &chosen));
    if (chosen == PETSC_FALSE) check_petsc(PetscOptionsSetValue(nullptr, kNormOption, "INFINITY"));
    const PetscErrorCode code = TSSetFromOptions(solver_);
    // The options may be those of a host program too.
    if (chosen == PETSC_FALSE) check_petsc(PetscOptionsClearValue(nullptr, kNormOption));
    check_petsc(code);
    require_explicit_method();
    require_order_for_tolerance(adapt);
  }

  void run(RealJet& state) {
    generator_.choose_units(reach(), state);
    cross_all(state);
    // The absolute tolerance suits derivatives near their units. One that ends far smaller has been
    // followed too loosely, so the ODE is solved again.
    constexpr double kSmall = 1e-2;
    constexpr double kRounding = 1e-16;
    if (const double size = generator_.smallest_order(); size < kSmall) {
      double absolute = 0;
      double relative = 0;
      check_petsc(TSGetTolerances(solver_, &absolute, nullptr, &relative, nullptr));
      check_petsc(TSSetTolerances(solver_, std::max(absolute * size, kRounding), nullptr, relative,
                                  nullptr));
      cross_all(state);
    }
    generator_.unload(state, false);
  }

 private:
  static constexpr PetscInt kMostRejections = 100;

  /// TS is given no Jacobian, without which an implicit method crawls for ever.
  void require_explicit_method() const {
    TSType type = nullptr;
    check_petsc(TSGetType(solver_, &type));
    const std::string_view name = type;
    if (name == TSRK || name == TSSSP || name == TSEULER) return;
    throw AgreedFailure(fmt::format(
        "PETSc's option -ts_type {} cannot be used: only the explicit rk, ssp and euler can",
        name));
  }

  /// Steps of second order shrink with the root of the tolerance: here to 10,000 for each radian.
  void require_order_for_tolerance(TSAdapt adapt) const {
    constexpr double kFinestTolerance = 1e-8;
    TSType type = nullptr;
    TSAdaptType control = nullptr;
    check_petsc(TSGetType(solver_, &type));
    check_petsc(TSAdaptGetType(adapt, &control));
    if (std::string_view(type) != TSRK || std::string_view(control) == TSADAPTNONE) return;
    TSRKType method = nullptr;
    PetscInt order = 0;
    double absolute = 0;
    double relative = 0;
    check_petsc(TSRKGetType(solver_, &method));
    check_petsc(TSRKGetOrder(solver_, &order));
    check_petsc(TSGetTolerances(solver_, &absolute, nullptr, &relative, nullptr));
    if (order > 2 || std::max(absolute, relative) >= kFinestTolerance) return;
    throw AgreedFailure(fmt::format(
        "PETSc's option -ts_rk_type {} would take too many steps for this solver.tolerance; choose "
        "a higher order, such as 3bs or 5dp, or raise the tolerance",
        method));
  }

  [[nodiscard]] double scaled_edge(Index k) const {
    return (ode_.edges[k] - ode_.edges[0]) / span_;
  }

  /// Just inside the stretch, at whose ends a term such as sin(t)/t may have no value.
  [[nodiscard]] RealVector coefficients(double time) const {
    const double begin = ode_.edges[stretch_];
    const double end = ode_.edges[stretch_ + 1];
    const double inset = 1e-14 * (end - begin);
    RealVector values(generator_.terms());
    ode_.coefficients(stretch_, std::clamp(time, begin + inset, end - inset),
                      {values.data(), static_cast<std::size_t>(values.size())});
    return values;
  }

  [[nodiscard]] RealVector reach() {
    constexpr Index kSamples = 2;
    RealVector sum = RealVector::Zero(generator_.terms());
    for (stretch_ = 0; stretch_ + 1 < std::ssize(ode_.edges); ++stretch_) {
      const double length = ode_.edges[stretch_ + 1] - ode_.edges[stretch_];

      const double step = length / kSamples;
      for (Index i = 0; i < kSamples; ++i) {
        const double time = ode_.edges[stretch_] + step * (static_cast<double>(i) + 0.5);
        sum += step * coefficients(time).cwiseAbs();
      }
    }
    return sum;
  }

  void cross_all(const RealJet& start) {
    generator_.load(start, false);
    for (stretch_ = 0; stretch_ + 1 < std::ssize(ode_.edges); ++stretch_) cross();
  }

  void cross() {
    const double begin = scaled_edge(stretch_);
    const double end = scaled_edge(stretch_ + 1);
    if (!(end > begin)) return;
    const double rate = span_ * generator_.norm(coefficients(ode_.edges[stretch_]));
    check_petsc(TSSetTime(solver_, begin));
    check_petsc(TSSetMaxTime(solver_, end));
    check_petsc(TSSetTimeStep(solver_, std::min((end - begin) / 2, 0.1 / (1 + rate))));
    // The last slope of the stretch before belongs to other amplitudes.
    check_petsc(TSRestartStep(solver_));
    const PetscErrorCode code = TSSolve(solver_, generator_.vector());
    if (failure_) std::rethrow_exception(failure_);
    check_petsc(code);
    TSConvergedReason reason{};
    check_petsc(TSGetConvergedReason(solver_, &reason));
    if (reason == TS_CONVERGED_TIME) return;
    throw AgreedFailure(
        fmt::format("PETSc's TS stopped before t = {:g} ({}); look for a singular term, or raise "
                    "solver.tolerance",
                    ode_.edges[stretch_ + 1], TSConvergedReasons[reason]));
  }

  static PetscErrorCode slope(TS /*solver*/, PetscReal time, Vec state, Vec result, void* context) {
    auto& self = *static_cast<Integration*>(context);
    try {
      self.generator_.set_coefficients(self.span_ *
                                       self.coefficients(self.ode_.edges[0] + time * self.span_));
    } catch (...) {
      // No exception may cross PETSc's frames.
      self.failure_ = std::current_exception();
      return PETSC_ERR_USER;
    }
    return MatMult(self.generator_.matrix(), state, result);
  }

  AssembledGenerator& generator_;
  const OdeProblem& ode_;
  double span_;
  Index stretch_ = 0;
  std::exception_ptr failure_;
  Owned<TS, TSDestroy> solver_;
};

}  // namespace

void integrate_by_ts(AssembledGenerator& generator, const OdeProblem& ode, RealJet& state) {
  Integration(generator, ode).run(state);
}

}  // namespace qestim::detail
