#include "parallel/state_group.hpp"

#include <exception>
#include <map>

#include "core/states/exact_spectrum.hpp"
#include "core/steppers/action_stepper.hpp"
#include "parallel/petsc/ground.hpp"
#include "parallel/petsc/options.hpp"
#include "parallel/petsc/order.hpp"
#include "parallel/petsc/session.hpp"
#include "parallel/petsc/shared_sums.hpp"
#include "parallel/petsc/solvers.hpp"
#include "parallel/petsc/steady.hpp"
#include "parallel/state_group_support.hpp"

namespace qestim::detail {
namespace {

constexpr double kDefaultMfnTolerance = 1e-12;

/// One rank's rows of a generator, in whichever forms have been asked for.
class OwnRows {
 public:
  OwnRows(Order& opening, const GroupPartition& partition)
      : layout(opening.layout),
        terms_(std::move(opening.terms)),
        negligible_(opening.negligible),
        partition_(partition) {}

  ExponentialAction& polynomial() {
    if (!polynomial_) polynomial_ = make_polynomial_action(terms_, layout, partition_, negligible_);
    return *polynomial_;
  }

  AssembledGenerator& assembled() {
    return assembled_ ? *assembled_ : assembled_.emplace(terms_, layout, partition_);
  }

  const Layout layout;

 private:
  std::vector<Generator::Term> terms_;
  double negligible_;
  const GroupPartition& partition_;
  std::unique_ptr<ExponentialAction> polynomial_;
  std::optional<AssembledGenerator> assembled_;
};

/// What only the leader brings to an order.
struct LeaderPart {
  RealJet* state = nullptr;
  const ExponentialAction::ToCostate* to_costate = nullptr;
  /// The derivative by the exponents, or the few numbers that a solver has to tell.
  RealMatrix answer{};
  /// A state whose sums are wanted, and their place.
  const StateJet* judged = nullptr;
  SldSums* sums = nullptr;
};

class PetscGroup final : public StateGroup {
 public:
  PetscGroup(const World& group, const PetscSettings& settings)
      : partition_(group),
        use_mfn_(settings.use_mfn.value_or(has_petsc_option("-mfn_"))),
        tolerance_(settings.tolerance > 0 ? settings.tolerance : kDefaultMfnTolerance),
        memory_(settings.memory),
        reach_(settings.reach) {}

  std::unique_ptr<DistributedAction> open(const Generator& generator, double negligible) override;
  std::unique_ptr<GroundSolver> open_ground(const Operator& hamiltonian) override;
  std::unique_ptr<SteadySolver> open_steady(const Generator& generator) override;

  Vector leading_eigenvector(const Matrix& matrix, const Vector& guess) override {
    return leading_eigenvector_by_eps(matrix, guess);
  }

  std::optional<SldSums> sld_sums(const StateJet& state, const RealVector& rounding) override {
    // A thermal state brings its own eigenvalues.
    if (partition_.size() == 1 || rounding.size() == 0 || exact_spectrum(state) != nullptr)
      return std::nullopt;
    if (!state.blocks && !(has_scalapack() && state.rho.rows() >= kLeastSharedLevels))
      return std::nullopt;
    SldSums sums(rounding.size());
    command({.kind = state.blocks ? Order::Kind::kSumsOfBlocks : Order::Kind::kSumsOfMatrix,
             .layout = Layout{state.rho.rows(), rounding.size(), false},
             .negligible = state.noise,
             .exponents = rounding},
            {.judged = &state, .sums = &sums});
    return sums;
  }

  void serve() override {
    for (;;) {
      std::string bytes;
      partition_.group().broadcast(bytes);
      Order order = Order::from_bytes(bytes);
      if (order.kind == Order::Kind::kDismiss) return;
      try {
        LeaderPart none;
        carry_out(order, none);
      } catch (const AgreedFailure&) {
        // The leader has met it too, and reports it.
      } catch (const RunError& error) {
        throw std::runtime_error(error.what());
      }
    }
  }

  void dismiss() override {
    if (!out_of_step_.empty()) throw std::runtime_error(out_of_step_);
    command({}, {});
  }

  [[nodiscard]] double truncation() const { return use_mfn_ ? tolerance_ : 0; }

  /// On the leader: sends an order, and takes its own part in it.
  RealMatrix command(Order order, LeaderPart part) {
    if (!out_of_step_.empty()) throw RunError(out_of_step_);
    const Progress relay([this](double share, std::int64_t /*episode*/) { reach_(share); });
    try {
      if (partition_.size() > 1) {
        std::string bytes = order.to_bytes();
        partition_.group().broadcast(bytes);
      }
      carry_out(order, part);
    } catch (const AgreedFailure&) {
      if (leader_failure_) std::rethrow_exception(std::exchange(leader_failure_, nullptr));
      throw;
    } catch (const std::exception& error) {
      if (partition_.size() > 1) out_of_step_ = error.what();
      throw;
    }
    return std::move(part.answer);
  }

 private:
  /// Runs the caller's code on the leader, and tells the others whether it failed.
  void on_leader(const std::function<void()>& work, std::span<double> results = {}) {
    std::vector<double> message(1 + results.size());
    try {
      if (partition_.group().is_master()) work();
    } catch (...) {
      leader_failure_ = std::current_exception();
      message.back() = 1;
    }
    std::ranges::copy(results, message.begin());
    partition_.group().broadcast(message);
    if (message.back() != 0) throw AgreedFailure("the group's leader failed");
    std::copy_n(message.begin(), results.size(), results.begin());
  }

  void carry_out(Order& order, LeaderPart& part) {
    if (order.kind == Order::Kind::kDismiss) return;
    if (order.kind == Order::Kind::kOpen) {
      actions_.try_emplace(order.action, order, partition_);
    } else if (order.kind == Order::Kind::kClose) {
      actions_.erase(order.action);
      grounds_.erase(order.action);
      steadies_.erase(order.action);
    } else if (order.kind == Order::Kind::kGround) {
      GroundRows& rows =
          grounds_.try_emplace(order.action, order.hamiltonian, partition_).first->second;
      part.answer.setConstant(1, 1, rows.find(part.state));
    } else if (order.kind == Order::Kind::kRespond) {
      grounds_.at(order.action).invert(part.state);
    } else if (order.kind == Order::Kind::kSumsOfBlocks ||
               order.kind == Order::Kind::kSumsOfMatrix) {
      const SumsRequest request{part.judged, order.layout.dimension, order.negligible,
                                order.exponents};
      const SldSums sums = order.kind == Order::Kind::kSumsOfBlocks
                               ? sums_of_blocks(request, partition_)
                               : sums_of_matrix(request, partition_);
      if (part.sums != nullptr) *part.sums = sums;
    } else if (order.kind == Order::Kind::kOpenSteady) {
      steadies_.try_emplace(order.action, order.terms, order.layout, partition_, memory_);
    } else if (const auto steady = steadies_.find(order.action); steady != steadies_.end()) {
      settle(steady->second, order, part);
    } else {
      propagate(actions_.at(order.action), order, part);
    }
  }

  /// Answers whether it has succeeded, and whether by factors.
  void settle(SteadyRows& rows, const Order& order, LeaderPart& part) {
    bool succeeds = false;
    if (order.kind == Order::Kind::kPrepare) {
      succeeds = rows.prepare(order.exponents);
    } else {
      RealMatrix own = partition_.scatter(part.state, 1, rows.size());
      succeeds = rows.solve(own, order.kind == Order::Kind::kSolveTransposed);
      partition_.gather(own, part.state);
    }
    part.answer = Eigen::Vector2d(succeeds ? 1 : 0, rows.is_factorised() ? 1 : 0);
  }

  [[nodiscard]] RealJet scatter(const OwnRows& rows, const LeaderPart& part) const {
    return partition_.scatter(part.state, 1 + rows.layout.unknowns, rows.layout.size());
  }

  void integrate(OwnRows& rows, const OdeProblem& ode, RealJet& own) {
    OdeProblem shared = ode;
    shared.coefficients = [&](Index stretch, double time, std::span<double> values) {
      on_leader([&] { ode.coefficients(stretch, time, values); }, values);
    };
    integrate_by_ts(rows.assembled(), shared, own);
  }

  void propagate(OwnRows& rows, const Order& order, LeaderPart& part) {
    const auto to_costate = [&](RealJet&) { on_leader([&] { (*part.to_costate)(*part.state); }); };
    // Only the polynomial can be differentiated by its exponents.
    if (order.kind == Order::Kind::kIntegrate ||
        (use_mfn_ && order.kind != Order::Kind::kGradient)) {
      RealJet own = scatter(rows, part);
      if (order.kind == Order::Kind::kIntegrate) {
        integrate(rows, order.ode, own);
      } else {
        rows.assembled().choose_units(order.exponents.cwiseAbs().rowwise().sum(), own);
        apply_by_mfn(rows.assembled(), order.exponents, tolerance_, false, own);
      }
      partition_.gather(own, part.state);
      if (order.kind != Order::Kind::kBackward) return;
      to_costate(own);
      own = scatter(rows, part);
      apply_by_mfn(rows.assembled(), order.exponents, tolerance_, true, own);
      return partition_.gather(own, part.state);
    }
    RealJet none;
    RealJet& state = part.state != nullptr ? *part.state : none;
    if (order.kind == Order::Kind::kForward) {
      const FoundError error = rows.polynomial().forward(order.exponents, state);
      part.answer = Eigen::Vector2d(error.skipped, error.size);
    } else {
      part.answer = rows.polynomial().differentiate(order.exponents, state, to_costate,
                                                    order.kind == Order::Kind::kGradient);
    }
  }

  GroupPartition partition_;
  bool use_mfn_;
  double tolerance_;
  double memory_;
  void (*reach_)(double);
  std::map<std::int64_t, OwnRows> actions_;
  std::map<std::int64_t, GroundRows> grounds_;
  std::map<std::int64_t, SteadyRows> steadies_;
  std::int64_t opened_ = 0;
  std::exception_ptr leader_failure_;
  /// The failure after which the ranks no longer agree on where they are.
  std::string out_of_step_;
};

/// The leader's handle on something whose rows its group holds.
class Handle {
 public:
  Handle(PetscGroup& ranks, std::int64_t id) : group(ranks), id_(id) {}
  Handle(const Handle&) = delete;
  Handle& operator=(const Handle&) = delete;

  ~Handle() {
    try {
      command({Order::Kind::kClose});
    } catch (const std::exception&) {
      // The group is out of step, which `dismiss` reports.
    }
  }

  RealMatrix command(Order order, LeaderPart part = {}) {
    order.action = id_;
    return group.command(std::move(order), std::move(part));
  }

  PetscGroup& group;

 private:
  std::int64_t id_;
};

class GroupAction final : public DistributedAction {
 public:
  GroupAction(PetscGroup& group, std::int64_t id, const Generator& generator, double negligible)
      : handle_(group, id) {
    handle_.command({.kind = Order::Kind::kOpen,
                     .layout = generator.layout(),
                     .terms = generator.terms(),
                     .negligible = negligible});
  }

  FoundError forward(const RealMatrix& exponents, RealJet& state) override {
    const RealMatrix answer =
        handle_.command({.kind = Order::Kind::kForward, .exponents = exponents}, {&state});
    return answer.size() > 0 ? FoundError{answer(0), answer(1)} : FoundError{};
  }

  RealMatrix differentiate(const RealMatrix& exponents, RealJet& state, const ToCostate& to_costate,
                           bool by_exponents) override {
    const auto kind = by_exponents ? Order::Kind::kGradient : Order::Kind::kBackward;
    return handle_.command({.kind = kind, .exponents = exponents}, {&state, &to_costate});
  }

  void integrate(const OdeProblem& ode, RealJet& state) override {
    handle_.command({.kind = Order::Kind::kIntegrate, .ode = ode}, {&state});
  }

  [[nodiscard]] double truncation() const override { return handle_.group.truncation(); }

 private:
  Handle handle_;
};

class GroupGround final : public GroundSolver {
 public:
  GroupGround(PetscGroup& group, std::int64_t id, const Operator& hamiltonian)
      : handle_(group, id) {
    RealMatrix planes;
    gap = handle_.command({.kind = Order::Kind::kGround, .hamiltonian = hamiltonian}, {&planes})(0);
    is_real_ = planes.rows() == 1;
    ket = is_real_ ? Vector(planes.transpose().cast<Complex>()) : as_complex(planes);
    resolution = 1e-9;
  }

  Vector invert(const Vector& source) override {
    if (!is_real_) {
      return as_complex(inverted(
          RealMatrix::Map(reinterpret_cast<const double*>(source.data()), 2, source.size())));
    }
    Vector response(source.size());
    response.real() = inverted(source.real().transpose()).transpose();
    response.imag() = inverted(source.imag().transpose()).transpose();
    return response;
  }

 private:
  static Vector as_complex(const RealMatrix& planes) {
    return Vector::Map(reinterpret_cast<const Complex*>(planes.data()), planes.cols());
  }

  RealMatrix inverted(RealMatrix planes) {
    if (!planes.isZero(0)) handle_.command({Order::Kind::kRespond}, {&planes});
    return planes;
  }

  Handle handle_;
  bool is_real_;
};

class GroupSteady final : public SteadySolver {
 public:
  GroupSteady(PetscGroup& group, std::int64_t id, const Generator& generator) : handle_(group, id) {
    handle_.command({.kind = Order::Kind::kOpenSteady,
                     .layout = generator.layout(),
                     .terms = generator.terms()});
  }

  bool prepare(const RealVector& coefficients) override {
    return succeeds({.kind = Order::Kind::kPrepare, .exponents = coefficients}, {});
  }

  std::optional<RealVector> solve(const RealVector& b, bool is_transposed) override {
    RealMatrix row = b.transpose();
    if (!succeeds({is_transposed ? Order::Kind::kSolveTransposed : Order::Kind::kSolve}, {&row}))
      return std::nullopt;
    return row.transpose();
  }

  [[nodiscard]] std::string method() const override {
    return is_factorised_ ? "sparse factorisation" : "iterative solver";
  }

 private:
  bool succeeds(Order order, LeaderPart part) {
    const RealMatrix answer = handle_.command(std::move(order), std::move(part));
    is_factorised_ = answer(1) != 0;
    return answer(0) != 0;
  }

  Handle handle_;
  bool is_factorised_ = false;
};

std::unique_ptr<DistributedAction> PetscGroup::open(const Generator& generator, double negligible) {
  return std::make_unique<GroupAction>(*this, opened_++, generator, negligible);
}

std::unique_ptr<GroundSolver> PetscGroup::open_ground(const Operator& hamiltonian) {
  return std::make_unique<GroupGround>(*this, opened_++, hamiltonian);
}

std::unique_ptr<SteadySolver> PetscGroup::open_steady(const Generator& generator) {
  return std::make_unique<GroupSteady>(*this, opened_++, generator);
}

std::shared_ptr<StateGroup> make_state_group(const World& group, const PetscSettings& settings) {
  return std::make_shared<PetscGroup>(group, settings);
}

PetscOptionsInForce start_on(const World& everyone, const std::vector<std::string>& arguments) {
  start_petsc(everyone, arguments);
  return petsc_options_in_force(arguments);
}

}  // namespace

extern "C" const PetscModule qestim_petsc_module{start_on, make_state_group, finish_petsc};

}  // namespace qestim::detail
