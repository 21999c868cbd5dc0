// The compiled families against reading the model anew at every point.

#include "core/information/eigenframe.hpp"
#include "drivers/job/prior.hpp"
#include "tests/job/scratch_job.hpp"

namespace qestim::detail {
namespace {

using testing::AllOf;
using testing::HasSubstr;

class Families : public ScratchJob {
 protected:
  /// `system` ends the [system] table, and may add others.
  void use(const std::string& system) {
    write("job.toml", R"toml([prior.grid]
x = { from = 0, to = 0.9, points = 7 }
y = { from = 0.1, to = 0.8, points = 5 }
[task]
kind = "bayes_bounds"
[system]
unknowns = ["x", "y"]
)toml" + system);
    setup_ = setup();
  }

  [[nodiscard]] std::vector<StateJet> states(decltype(&make_job_family) make,
                                             Derivatives derivatives, Index first = 0,
                                             Index count = 35) const {
    std::vector<StateJet> found;
    make(setup_, experiment(), derivatives)
        ->evaluate(setup_.prior->grid().points(first, count), found);
    return found;
  }

  void expect_agreement(Derivatives derivatives) const {
    // A general family takes one point at a time.
    EXPECT_GT(make_job_family(setup_, experiment(), derivatives)->batch(), 1);
    const std::vector<StateJet> fast = states(make_job_family, derivatives);
    const std::vector<StateJet> general = states(make_general_family, derivatives);
    for (Index k = 0; k < 35; ++k) {
      const StateJet a = as_density(fast[k]);
      const StateJet b = as_density(general[k]);
      EXPECT_LT((a.rho - b.rho).norm(), 1e-13 + 10 * b.noise) << k;
      ASSERT_EQ(a.drho.size(), derivatives == Derivatives::kWith ? 2 : 0);
      for (std::size_t u = 0; u < a.drho.size(); ++u) {
        EXPECT_LT((a.drho[u] - b.drho[u]).norm(), (1e-12 + 10 * b.noise) * (1 + b.drho[u].norm()))
            << k;
      }
      if (k % 11 > 0) continue;
      const StateJet alone = states(make_job_family, derivatives, k, 1)[0];
      EXPECT_TRUE(alone.rho == fast[k].rho && alone.drho == fast[k].drho) << k;
    }
  }

  void expect_agreement(const std::string& system) {
    SCOPED_TRACE(system);
    use(system);
    expect_agreement(Derivatives::kWith);
    expect_agreement(Derivatives::kWithout);
  }

  [[nodiscard]] std::string refusal_on_grid(Derivatives derivatives) const {
    return refusal_of([&] { return states(make_job_family, derivatives); });
  }

 private:
  [[nodiscard]] Experiment experiment() const {
    return {std::nullopt, setup_.design.pulse, setup_.model.duration};
  }

  detail::Setup setup_;
};

TEST_F(Families, AgreeOnLindbladModels) {
  expect_agreement(R"toml(sites = ["qubit"]
hamiltonian = "exp(i*x)*Sp + exp(-i*x)*Sm + y^2*Z"
probe = "cos(y)*ket(0) + ket(1)"
[time]
duration = 3)toml");
  expect_agreement(R"toml(sites = ["2 * qubit"]
hamiltonian = "coupling * X[0]*X[1] + Z[0]"
decay = [{ operator = "Sm[k] + i*y*Z[k]", rate = "x", each = "k" }, { operator = "X[0]", rate = 0.1 }]
probe = "y*proj(ghz()) + (1 - y)*I/4"
[values]
coupling = "x*y"
[time]
duration = 2
[control]
operators = ["x*Y[0]", "Z[1]"]
amplitudes = [[1, -2, 0.5], [0, 1, 3]])toml");
}

TEST_F(Families, AgreeWhereTermsContainTheTime) {
  expect_agreement(R"toml(sites = ["spin(1)"]
hamiltonian = "cos(x*t)*Jx + y*Jz + sin(t)*Jy"
decay = [{ operator = "Jm", rate = "y*exp(-t)" }]
probe = "ket(0)"
[time]
duration = 2
steps = 12)toml");
}

TEST_F(Families, AgreeWhereSomePointsMoveTooFastForASeries) {
  expect_agreement(R"toml(sites = ["qubit"]
hamiltonian = "2e4*x*Z + y*X"
probe = "ket(0) + ket(1)"
[time]
duration = 1)toml");
}

TEST_F(Families, AgreeOnChannels) {
  for (const std::string probe : {"ket(0) + x*ket(1)", "(I + x*y*X)/2", "ket(1)"}) {
    expect_agreement(R"toml(sites = ["qubit"]
kraus = ["sqrt(1 - y) * exp(-i*x*(X + y*Z))", "sqrt(y) * exp(i*x^2*(Y - 2*Z))"]
probe = ")toml" + probe +
                     '"');
  }
}

TEST_F(Families, AgreeOnProbesAlone) {
  expect_agreement("sites = ['spin(3/2)', 'qubit']\nprobe = 'coherent_spin(4*x, y)'");
  expect_agreement("sites = ['boson(16)']\nprobe = 'coherent(x*exp(i*y))'");
  expect_agreement("sites = ['qubit']\nprobe = '(I + x*(cos(y)*X + sin(y)*Y))/2'");
}

TEST_F(Families, NameTheFirstPointThatIsNotValid) {
  const std::string timed = "\nprobe = 'ket(0)'\n[time]\nduration = 1";
  const std::pair<std::string, std::string> faults[] = {
      {"decay = [{ operator = 'Sm', rate = '0.7 - x' }]" + timed, "cannot be negative"},
      {"hamiltonian = 'sqrt(0.7 - x) * X'" + timed, "not Hermitian"},
      {"hamiltonian = 'X / (x - 0.75)'" + timed, "division by zero"},
      {"probe = '(I + x/0.7 * Z)/2'", "not a state"},
      {"kraus = ['sqrt(x/0.7)*X', 'sqrt(1 - x/0.7)*I']\nprobe = 'ket(0)'", "the trace"}};
  for (const auto& [system, cause] : faults) {
    use("sites = ['qubit']\n" + system);
    EXPECT_THAT(refusal_on_grid(Derivatives::kWithout),
                AllOf(HasSubstr(cause), HasSubstr("(at x = 0.75, y = 0.1)")));
  }
}

TEST_F(Families, NeedNoDerivativeAtACuspUnlessAskedFor) {
  for (const std::string kraus : {"'sqrt(x)*X', 'sqrt(1 - x)*I'", "'exp(i*abs(x)*X)'"}) {
    use("sites = ['qubit']\nprobe = 'ket(0)'\nkraus = [" + kraus + "]");
    expect_agreement(Derivatives::kWithout);
    EXPECT_THAT(refusal_on_grid(Derivatives::kWith),
                AllOf(HasSubstr("no derivative"), HasSubstr("(at x = 0, y = 0.1)")));
  }
}

}  // namespace
}  // namespace qestim::detail
