#include <cmath>
#include <nlohmann/json.hpp>

#include "tests/job/scratch_job.hpp"
#include "tests/model/equation.hpp"

namespace qestim::detail {
namespace {

using testing::Contains;
using testing::ElementsAre;
using testing::EndsWith;
using testing::HasSubstr;
using testing::IsEmpty;
using Job = ScratchJob;
using Changes = std::vector<std::string>;

TEST_F(Job, BuildsTheModel) {
  const auto result = setup({"system.unknowns=[omega, gamma]"});
  const Model& model = result.model;
  EXPECT_TRUE(model.evolves());
  EXPECT_EQ(model.duration, 20);
  EXPECT_FALSE(model.depends_on_time());
  ASSERT_EQ(equation_of(model).hamiltonian.terms.size(), 1U);
  EXPECT_EQ(equation_of(model).hamiltonian.terms[0].matrix.derivatives[0].whole()->coeff(1, 1),
            -0.5);
  EXPECT_EQ(equation_of(model).hamiltonian.terms[0].matrix.derivatives[1].whole()->nonZeros(), 0);
  EXPECT_EQ(equation_of(model).decay[0].rate.value, 0.1);
  EXPECT_THAT(equation_of(model).decay[0].rate.derivatives, ElementsAre(0.0, 1.0));
  EXPECT_EQ(equation_of(model).decay[0].jump.terms[0].matrix.value.whole()->coeff(1, 0), 1.0);
  EXPECT_TRUE(model.probe.is_ket());
  EXPECT_NEAR(model.probe.rho(1, 0).real(), std::sqrt(0.5), 1e-15);
  EXPECT_EQ(result.measurement().size(), 4U);
  EXPECT_THAT(result.warnings, IsEmpty());
}

TEST_F(Job, DifferentiatesTheNormOfTheProbe) {
  const StateJet probe = setup({"system.probe=[1e-200, 1e-200*omega]"}).model.probe;
  EXPECT_NEAR(probe.drho[0](0, 0).real(), -std::pow(2, -1.5), 1e-15);
  EXPECT_NEAR(probe.drho[0](1, 0).real(), std::pow(2, -1.5), 1e-15);
}

TEST_F(Job, RepeatsSitesAndDecay) {
  const Model model =
      setup({"values.N=3", "system.sites=[N * qubit, 0 * boson(4)]", "system.hamiltonian=omega*Jz",
             "system.probe=ghz()", "system.decay={operator = Z[k], rate = k*gamma, each = k}"})
          .model;
  EXPECT_EQ(model.dimension, 8);
  ASSERT_EQ(model.decay_count(), 2U);  // The rate on site 0 is zero.
  EXPECT_EQ(equation_of(model).decay[1].rate.value, 0.2);
  EXPECT_EQ(equation_of(model).decay[1].jump.terms[0].matrix.value.whole()->coeff(1, 1), -1.0);
}

TEST_F(Job, NamesLineAndColumn) {
  const std::tuple<const char*, const char*, const char*> cases[] = {
      {"omega/2", "omgea/2",
       "job.toml:3:16: unknown name 'omgea' in system.hamiltonian; did you mean 'omega'?"},
      {"hamiltonian", "hamiltonain",
       "job.toml:3:1: unknown key 'hamiltonain' in system; did you mean 'hamiltonian'?"},
      {"\"ket(0) + ket(1)\"", "\"[1, 0, 0]\"",
       "job.toml:5:9: system.probe has 3 entries, but the system has 2 levels"},
      {"\"omega/2 * Z\"", "\"\"\"\n  omega/2 * Z\n  + \u03C0*oops\"\"\"",
       "job.toml:5:7: unknown name 'oops' in system.hamiltonian"},
      {"\"omega/2 * Z\"", "\"\"\"\\u03C0*Z \\\n\n  + oops\"\"\"",
       "job.toml:5:5: unknown name 'oops' in system.hamiltonian"},
      {"\"gamma\" }", "'2*oops' }", "job.toml:4:39: unknown name 'oops' in system.decay[0].rate"},
      {"0.1", "nan", "job.toml:10:9: values.gamma must be a finite number, not nan"},
      {"20", "-20", "job.toml:13:12: time.duration must be positive, not -20"},
      {"duration = 20", "steps = 20", "job.toml:12:1: time.duration is missing"},
      {"[time]", "[tiem]", "job.toml:12:2: unknown key 'tiem' in the job; did you mean 'time'?"},
      {"20", "2*pi", "; names and expressions need quotes"},
      {"0.1", "0,1", "; decimals take a point, and a list brackets"},
      {"\"evaluate\"", "\u201Cevaluate\u201D", "; write straight quotes for the curly ones"},
      {"[system]", "My job\n[system]", "; a title needs a '#' before it"},
      {"[task]\nkind = \"evaluate\"", "", "job.toml: the job has no [task]"}};
  for (const auto& [from, to, message] : cases) {
    edit(from, to);
    EXPECT_THAT(refusal(), EndsWith(message));
  }
}

TEST_F(Job, RefusesEveryInvalidTable) {
  const std::string control = "control.operators=[X, Y]";
  const std::pair<Changes, const char*> cases[] = {
      {{"system.hamiltonian=Z + i*X"}, "is not Hermitian"},
      {{"system.hamiltonian=1e-30*(Z + i*X)"}, "is not Hermitian"},
      {{"system.hamiltonian=Z + (omega - 1)*Sp"}, "not Hermitian when 'omega' changes"},
      {{"system.hamiltonian=Z + sin(t)*Sp"}, "not Hermitian at t ="},
      {{"system.hamiltonian=Z + exp(-(50*(t - 7))^2)*Sp"}, "not Hermitian at t ="},
      {{"system.hamiltonian=diag(1, 2, 3)"}, "operators are 2 x 2"},
      {{"system.hamiltonian=true"}, "number or an expression"},
      {{"system.probe=[[1.5, 0], [0, -0.5]]"}, "negative eigenvalue"},
      {{"system.probe=I"}, "its trace is 2"},
      {{"system.probe=omega*I/2"}, "trace changes with 'omega'"},
      {{"system.probe=[0, 0]"}, "cannot be normalised"},
      {{"system.probe=[1, t]"}, "time"},
      {{"system.probe=dag(ket(0))"}, "1 x 2 matrix"},
      {{"system.sites=qbit"}, "did you mean 'qubit'?"},
      {{"system.sites=spin(0.3)"}, "spin of 1/2"},
      {{"system.sites=1.5*qubit"}, "whole number"},
      {{"system.sites=[]"}, "no site"},
      {{"system.sites=40*qubit"}, "memory"},
      {{"system.sites=1e300*qubit"}, "memory"},
      {{"system.sites=spin(10000)", "system.decay[0].operator=Jm"}, "with decay"},
      {{"system.unknowns=[omega, omega]"}, "second time"},
      {{"system.unknowns=[omgea]"}, "did you mean 'omega'?"},
      {{"system.decay.0.each=k"}, "does not use"},
      {{"system.decay=[Sm]"}, "must be like"},
      {{"system.kraus=[I]"}, "instead of dynamics"},
      {{"omega=1 + i"}, "must be a real"},
      {{"gamma=-0.1"}, "cannot be negative"},
      {{"gamma=i"}, "must be real"},
      {{"gamma=exp(i*t)"}, "not real at t ="},
      {{"values.unused=1/0"}, "division by zero in values.unused"},
      {{"values.a-b=1"}, "no expression can use"},
      {{"time.duration=0"}, "positive"},
      {{"time.steps=2.5"}, "whole number"},
      {{control}, "control.segments is missing"},
      {{"control.operators=[Sp]"}, "control.operators[0] is not Hermitian"},
      {{control, "control.segments=0"}, "from 1 to"},
      {{control, "control.segments=1e8"}, "memory"},
      {{control, "control.bounds=[1, -1]"}, "allows nothing"},
      {{control, "control.bounds=[nan, 1]"}, "finite"},
      {{control, "control.bounds=[[0, 1]]"}, "1 pairs"},
      {{control, "control.amplitudes=[[1, 2]]"}, "one per control operator"},
      {{control, "control.amplitudes=[[1], [i]]"}, "must be real"},
      {{control, "control.amplitudes=[[1], [2]]", "control.segments=3"}, "3 segments"},
      {{control, "control.amplitudes=[[1], [2]]", "control.bounds=[0, 1]"}, "outside the bounds"},
      {{"measurement.povm=[proj(ket(0))]"}, "measurement.povm is not complete"},
      {{"measurement.povm=[I + Z, -Z]"}, "povm[1] is not positive"},
      {{"measurement.povm=[I/2 + Sp, I/2 - Sp]"}, "not Hermitian"},
      {{"measurement.povm=bassis"}, "did you mean 'basis'?"},
      {{"measurement.fiducial=ket(0)"}, "no SIC-POVM"},
      {{"measurement.povm=basis", "measurement.fiducial=ket(0)"}, "no effect"},
      {{"solver.method=rk4"}, "one of 'expm', 'ode'"},
      {{"solver.tolerance=0"}, "solver.tolerance must be"},
      {{"solver.backend=local", "solver.exponential=mfn"}, "needs the 'petsc' back end"},
      {{"solver.backend=local", "solver.ranks_per_state=2"}, "needs the 'petsc' back end"},
      {{"prior.density=1"}, "prior.grid is missing"},
      {{"sweep.gama=[1]"}, "did you mean 'gamma'?"},
      {{"sweep.gamma=[]"}, "list of values"},
      {{"sweep.gamma=[1, inf]"}, "finite"},
      {{"gama=1"}, "--set gama=1: [values] has no entry 'gama'; did you mean 'gamma'?"},
      {{"duration=1"}, "did you mean 'time.duration'?"},
      {{"gamma"}, "KEY=VALUE"},
      {{"time.duration.x=1"}, "not a table"}};
  for (const auto& [changes, cause] : cases) EXPECT_THAT(refusal(changes), HasSubstr(cause));
}

TEST_F(Job, AcceptsRoundingInAnyUnits) {
  for (const std::string scale : {"1e-20", "1", "1e20"}) {
    EXPECT_EQ(refusal({"omega=" + scale, "values.U=exp(-i*omega/" + scale + "*(X + 0.3*Z))",
                       "system.hamiltonian=omega*U*Y*dag(U) + " + scale + "*U*(X + 0.3*Z)*dag(U)",
                       "system.probe=U*(I/2)*dag(U)"}),
              "accepted");
  }
}

TEST_F(Job, KeepsALargeNoiselessProbeAKet) {
  const Model model = setup({"gamma=0", "system.sites=spin(10000)", "system.decay.operator=Jm",
                             "system.hamiltonian=omega*Jx^2", "system.probe=coherent_spin(1, 2)"})
                          .model;
  EXPECT_THAT(equation_of(model).decay, IsEmpty());
  EXPECT_NEAR(model.probe.rho.norm(), 1, 1e-14);
}

TEST_F(Job, ChecksKrausOperators) {
  edit("hamiltonian = \"omega/2 * Z\"\ndecay = [{ operator = \"Sm\", rate = \"gamma\" }]",
       "kraus = ['sqrt(gamma)*Z', 'sqrt(1 - gamma)*exp(-i*omega*Z)']");
  EXPECT_TRUE(setup().model.has_channel());
  EXPECT_EQ(setup({"system.unknowns=gamma"}).model.kraus_count(), 2U);
  EXPECT_THAT(refusal({"system.kraus.0=Z"}), HasSubstr("does not preserve the trace"));
  EXPECT_THAT(refusal({"system.kraus=[omega*I]"}), HasSubstr("when 'omega' changes"));
}

TEST_F(Job, SettlesThePulseAndTheSteps) {
  const auto given =
      setup({"control.operators=X", "control.amplitudes=[1, pi, 3]", "time.steps=4"});
  EXPECT_EQ(given.model.segments, 3);
  EXPECT_EQ(given.model.steps, 6);
  EXPECT_EQ(given.design.pulse(0, 2), 3);
  EXPECT_TRUE(given.pulse_given && std::isinf(given.bounds[0].upper));
  const auto moved = setup(
      {"control.operators=[X, Y]", "control.segments=2", "control.bounds=[[1, inf], [-1, 1]]"});
  EXPECT_EQ(moved.design.pulse, (Pulse{{1, 1}, {0, 0}}));
  EXPECT_THAT(moved.warnings, ElementsAre(HasSubstr("exclude zero")));
}

TEST_F(Job, WarnsOfDoubtfulInput) {
  const std::string driven = "system.hamiltonian=omega*Z + cos(50*t)*X";
  EXPECT_GE(setup({driven}).model.steps, 50 * 20 * 50);
  EXPECT_THAT(setup({driven}).warnings, ElementsAre(HasSubstr("time.steps is not given")));
  EXPECT_THAT(setup({driven, "time.steps=100"}).warnings, ElementsAre(HasSubstr("radians")));
  EXPECT_THAT(setup({driven, "time.steps=1e5"}).warnings, IsEmpty());
  EXPECT_THAT(setup({driven, "solver.method=ode"}).warnings, IsEmpty());
  EXPECT_THAT(setup({"system.hamiltonian=Z"}).warnings, ElementsAre(HasSubstr("'omega' appears")));
  EXPECT_THAT(setup({"gamma=sin(t)"}).warnings, Contains(HasSubstr("negative")));
}

TEST_F(Job, SweepsTheLastNameFastest) {
  edit("[task]", "[sweep]\nomega = [1, 2]\ngamma = [0.1, 'omega/4', 0.3]\n[task]");
  const JobFile file = job();
  EXPECT_THAT(file.sweep_names(), ElementsAre("omega", "gamma"));
  EXPECT_EQ(file.point_count(), 6U);
  EXPECT_THAT(file.sweep_values(1), ElementsAre(1, 0.25));
  EXPECT_THAT(file.sweep_values(4), ElementsAre(2, 0.5));
  EXPECT_EQ(equation_of(file.setup(4, 1e9).model).decay[0].rate.value, 0.5);
  EXPECT_THAT(job({"omega=3"}).sweep_names(), ElementsAre("gamma"));
}

TEST_F(Job, SetsKeysWithoutQuotes) {
  edit("[task]", "[[task]]\n[[task]]");
  const auto json = job({"task.0.method=de", "task[1].vary=[probe,control]", "gamma=2*pi",
                         "task.1.target={quantity=qfim,value=3}", "task.1.save_all=true"})
                        .as_json();
  EXPECT_EQ(json["values"].dump(), R"({"omega":1.0,"gamma":"2*pi"})");
  EXPECT_EQ(json["task"].dump(),
            R"([{"method":"de"},{"kind":"evaluate","vary":["probe","control"],)"
            R"("target":{"quantity":"qfim","value":3},"save_all":true}])");
  EXPECT_THAT(refusal({"task.method=de"}), HasSubstr("task.0.method"));
  EXPECT_THAT(refusal({"task.2.method=de"}), HasSubstr("list of 2"));
}

TEST_F(Job, TasksKnowWhichKeysWereRead) {
  Table task = setup({"task.episodes=2*5", "task.seed=9007199254740993"}).tasks[0];
  EXPECT_EQ(Table(task).at("kind").choice({"optimize", "evaluate"}), 1U);
  EXPECT_EQ(task.at("episodes").integer(1, 10), 10);
  const auto finish = [&] { task.refuse_unused("here"); };
  EXPECT_THAT(refusal_of(finish), EndsWith("task.seed has no effect here"));
  EXPECT_EQ(task.at("seed").integer(0, INT64_MAX), 9007199254740993);
  EXPECT_EQ(refusal_of(finish), "accepted");
}

TEST_F(Job, JudgesWeightsInAnyUnits) {
  const auto judge = [&](const std::string& weight) {
    return refusal_of(
        [&] { return read_weight(setup({"task.weight=" + weight}).tasks[0], 2, {}); });
  };
  EXPECT_EQ(judge("[[1e20, 1], [1, 1e-20]]"), "accepted");
  EXPECT_EQ(judge("diag(1, 0)"), "accepted");
  EXPECT_THAT(judge("[[1e20, 2], [2, 1e-20]]"), HasSubstr("semidefinite"));
  EXPECT_THAT(judge("diag(1, -1e-30)"), HasSubstr("semidefinite"));
  EXPECT_THAT(judge("[[1, 0.5], [0, 1]]"), HasSubstr("symmetric"));
  EXPECT_THAT(judge("diag(0, 0)"), HasSubstr("zero"));
  EXPECT_THAT(judge("1"), HasSubstr("2 x 2"));
}

TEST_F(Job, NeedsAProbeOnlyIfATaskUsesIt) {
  edit("probe = \"ket(0) + ket(1)\"", "");
  EXPECT_THAT(refusal(), HasSubstr("system.probe is missing"));
  EXPECT_EQ(refusal({"task.vary=[probe]"}), "accepted");
  EXPECT_EQ(refusal({"task.quantities=[control_limit]"}), "accepted");
}

TEST_F(Job, DifferentiatesWithoutASystem) {
  write("job.toml", "[system]\nunknowns = ['x']\n[values]\nx = 3\n[task]\ndata = [1, 'x^2']");
  auto result = setup();
  EXPECT_FALSE(result.has_system);
  EXPECT_EQ(result.tasks[0].at("data").jet().derivatives.at(0).coeff(1, 0), 6.0);
}

TEST_F(Job, ReadsTheFilesOfAnEarlierRun) {
  write("states.csv", " (0.6+0j)\n (0-0.8j)\n");
  write("controls.csv", "1,2,3\n");
  write("measurements.csv", "(.5+0j),(0-.5j)\n(0+.5j),(.5+0j)\n(.5+0j),(0+.5j)\n(0-.5j),(.5+0j)\n");
  const auto result = setup({"system.probe=states.csv", "measurement.povm=measurements.csv",
                             "control.operators=X", "control.amplitudes=controls.csv"});
  EXPECT_NEAR(result.design.probe.rho(1, 0).imag(), -0.8, 1e-15);
  EXPECT_EQ(result.design.pulse, (Pulse{{1, 2, 3}}));
  ASSERT_EQ(result.design.povm.size(), 2U);
  EXPECT_EQ(result.design.povm.element(1)(0, 1), Complex(0, 0.5));
  EXPECT_THAT(refusal({"system.hamiltonian=load('H.npy')"}), HasSubstr("no such file"));
}

}  // namespace
}  // namespace qestim::detail
