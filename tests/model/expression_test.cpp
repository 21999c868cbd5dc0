#include <gmock/gmock.h>

#include <cmath>
#include <numbers>

#include "core/expressions/evaluator.hpp"
#include "core/model/inspection.hpp"
#include "core/operators/site_operators.hpp"

namespace qestim::detail::formula {
namespace {

using testing::HasSubstr;

const Site kQubit{Site::Kind::kSpin, 2};
Site spin(double j) { return {Site::Kind::kSpin, Index(2 * j + 1)}; }
Site boson(Index levels) { return {Site::Kind::kBoson, levels}; }

Syntax parsed(std::string_view text) {
  const auto place = [](std::size_t offset) { return "at " + std::to_string(offset); };
  return parse(text, std::make_shared<Origin>(Origin{"test", place}));
}

/// A space with the unknowns x and y, and further values.
struct Bench {
  Space space = {kQubit};
  std::map<std::string, std::string> values = {};
  double x = 0.7;
  double y = -0.4;

  [[nodiscard]] Evaluator evaluator() const {
    Definitions definitions;
    for (const auto& [name, text] : values) {
      definitions.values[name] = std::make_shared<Syntax>(parsed(text));
    }
    for (const auto& [name, number] : {std::pair{"x", x}, std::pair{"y", y}}) {
      Syntax syntax = parsed("0");
      syntax.number = number;
      definitions.values.emplace(name, std::make_shared<Syntax>(syntax));
    }
    definitions.unknowns = {"x", "y"};
    definitions.space = space;
    return Evaluator(definitions);
  }

  [[nodiscard]] SparseJet jet(std::string_view text, double time = 0) const {
    Evaluator engine = evaluator();
    const Syntax syntax = parsed(text);
    const Array array = engine.as_array(engine.evaluate(syntax), 1);
    if (!array.is_timed()) return engine.constant_jet(array);
    return sample_operator(engine.timed_operator(array, syntax.position), array.rows, 2, time)
        .jet.whole();
  }

  [[nodiscard]] Matrix value(std::string_view text, double time = 0) const {
    return jet(text, time).value;
  }

  [[nodiscard]] std::size_t terms(std::string_view text) const {
    return std::get<Array>(evaluator().evaluate(parsed(text))).terms.size();
  }

  [[nodiscard]] std::string refusal(std::string_view text) const {
    try {
      (void)jet(text);
    } catch (const InputError& error) {
      return error.what();
    }
    return "accepted";
  }

  void expect_equal(std::string_view a, std::string_view b, double tolerance = 1e-13) const {
    SCOPED_TRACE(a);
    const SparseJet left = jet(a, 1.3);
    const SparseJet right = jet(b, 1.3);
    ASSERT_EQ(left.value.rows(), right.value.rows());
    ASSERT_EQ(left.value.cols(), right.value.cols());
    EXPECT_LE(largest_entry(left.value - right.value), tolerance);
    for (const int k : {0, 1}) {
      EXPECT_LE(largest_entry(left.derivatives[k] - right.derivatives[k]), tolerance);
    }
  }

  void expect_derivatives_match_differences(std::string_view text) const {
    SCOPED_TRACE(text);
    constexpr double kStep = 1e-6;
    for (const int k : {0, 1}) {
      Bench up = *this;
      Bench down = *this;
      (k == 0 ? up.x : up.y) += kStep;
      (k == 0 ? down.x : down.y) -= kStep;
      const Matrix slope = (up.value(text, 1.3) - down.value(text, 1.3)) / (2 * kStep);
      EXPECT_LE((Matrix(jet(text, 1.3).derivatives[k]) - slope).norm(), 1e-7 * (1 + slope.norm()));
    }
  }
};

TEST(Expression, FollowsTheRulesOfArithmetic) {
  const std::pair<const char*, Complex> cases[] = {{"1 + 2*3", 7},
                                                   {"-2^2", -4},
                                                   {"2^3^2", 512},
                                                   {"2**-1", 0.5},
                                                   {"8/4/2", 1},
                                                   {"1 - 2 - 3", -4},
                                                   {"1 - (2 - 3)", 2},
                                                   {"2*-3", -6},
                                                   {"--2", 2},
                                                   {"1 - -2", 3},
                                                   {"1 - (-2)", 3},
                                                   {"1.5e2 + .5", 150.5},
                                                   {"2j", {0, 2}},
                                                   {"i^2", -1},
                                                   {"sqrt(-4)", {0, 2}},
                                                   {"(-2)^3", -8},
                                                   {"abs(3 + 4i)", 5},
                                                   {"dag(1 + i)", {1, -1}},
                                                   {"3 \u2212 1", 2},
                                                   {"0^0", 1},
                                                   {"log(-1)", {0, std::numbers::pi}},
                                                   {"sum(k, 1, 4, k)", 10},
                                                   {"sum(k,1,0,k)", 0},
                                                   {"sum(k, 1, 3, sum(m, 1, k, m))", 10},
                                                   {"dag(ket(1))*Z*ket(1)", -1}};
  for (const auto& [text, expected] : cases) EXPECT_EQ(Bench{}.value(text)(0, 0), expected) << text;
}

TEST(Expression, HasTheStandardOperators) {
  const Bench qubit;
  qubit.expect_equal("X", "[[0, 1], [1, 0]]");
  qubit.expect_equal("Y", "[[0, -i], [i, 0]]");
  qubit.expect_equal("Z", "diag(1, -1)");
  qubit.expect_equal("Sp", "ket(0)*dag(ket(1))");
  qubit.expect_equal("Sm", "(X - i*Y)/2");
  qubit.expect_equal("1 - Sp*Sm", "proj(3*ket(1))");
  const Bench large{{spin(3.5)}};
  large.expect_equal("Jx*Jy - Jy*Jx", "i*Jz");
  large.expect_equal("Jx^2 + Jy^2 + Jz^2", "3.5*4.5*I");
  large.expect_equal("Jp", "Jx + i*Jy");
  large.expect_equal("Jz*ket(0)", "3.5*ket(0)");
  const Bench mode{{boson(4)}};
  mode.expect_equal("dag(a)*a", "diag([0, 1, 2, 3])");
  mode.expect_equal("a*ket(3)", "sqrt(3)*ket(2)");
  mode.expect_equal("sqrt(n)^2", "n");
}

TEST(Expression, PutsSiteZeroLeftmost) {
  const Bench bench{{kQubit, boson(3), spin(1)}};
  bench.expect_equal("Z[0]*n[1]", "kron(diag(1, -1), diag(0, 1, 2), diag(1, 1, 1))");
  bench.expect_equal("X[0]*Jz[2]", "kron(X, I, Jz)");
  bench.expect_equal("Jz", "Z[0]/2 + Jz[2]");
  bench.expect_equal("ket(1, 0, 2)", "kron([0, 1], [1, 0, 0], ket(2))");
  bench.expect_equal("ghz()", "(ket(0, 0, 0) + ket(1, 2, 2))/sqrt(2)");
}

TEST(Expression, DifferentiatesEveryFunction) {
  const Bench bench{{kQubit, kQubit}, {{"u", "x*v"}, {"v", "sin(y) + x"}}};
  for (const char* text : {"sin(x*y) + cos(x/y)",
                           "tan(x)*tanh(y)",
                           "exp(i*x)*log(x - i*y)",
                           "sqrt(x + y)",
                           "x^y",
                           "y^3",
                           "2^x",
                           "(x + i*y)^-2",
                           "abs(y) + abs(x + i*y)",
                           "tan(x + i*y) + dag(x*i + y)",
                           "u/v",
                           "(x*X[0] + y*Z[1])^3",
                           "proj([x, i*y, 1, x*y])",
                           "kron([x, 1], [y, x])",
                           "diag(x, y^2)",
                           "exp(x*Sp[0] + y*Z[0] + i*x*X[0]*Y[1])",
                           "exp(-i*20*(x*Jx + y*Jz^2))",
                           "exp(9*x*Jx + y*Jy)/1e3",
                           "exp(20*x*Sp[0] + y*Sm[0]*X[1])",
                           "cos(x*Jx + y*Jz)",
                           "coherent_spin(x, y)",
                           "coherent_spin(5*x, y*x)",
                           "dag([[x*i, y], [1, i*y]])",
                           "cos(x*t)*y*X[0] + t^x*Z[1]",
                           "exp(-i*(x*t*Jx + y*sin(t)*Jz))",
                           "proj([x*t, i, y, 0])",
                           "X[0]/(x + y*t)"}) {
    bench.expect_derivatives_match_differences(text);
  }
  Bench{{boson(30)}}.expect_derivatives_match_differences("coherent(x + i*y)");
  Bench{{boson(9)}, {}, 0, 0}.expect_derivatives_match_differences("coherent(x + i*y)");
  Bench{{spin(2)}, {}, 0, 1}.expect_derivatives_match_differences("coherent_spin(x, y)");
  Bench{{spin(2)}, {}, 0, 0}.expect_derivatives_match_differences("exp(-i*(x*Jx + y*Jy))");
}

TEST(Expression, ExponentialMatchesClosedForms) {
  const Bench bench;
  bench.expect_equal("exp(-i*x*X)", "cos(x) - i*sin(x)*X");
  bench.expect_equal("exp(-i*100*x*Y)/100", "(cos(100*x) - i*sin(100*x)*Y)/100");
  bench.expect_equal("exp(x*Sp)", "I + x*Sp");
  bench.expect_equal("exp(x*Z)", "diag(exp(x), exp(-x))");
  bench.expect_equal("sin(x*X)", "sin(x)*X");
  EXPECT_NEAR(bench.value("exp(-i*1e-12*X)")(0, 1).imag(), -1e-12, 1e-27);
  EXPECT_EQ(Bench{Space(10, kQubit)}.jet("exp(-i*x*X[3])").value.nonZeros(), 2 * 1024);
}

TEST(Expression, CoherentStatesAreRotatedAndDisplacedGroundStates) {
  const std::string rotation = "exp(5*x/2*(exp(i*y)*Jm - exp(-i*y)*Jp))";
  Bench{{spin(2.5)}}.expect_equal("coherent_spin(5*x, y)", rotation + "*ket(0)");
  Bench{{kQubit, spin(1)}}.expect_equal("coherent_spin(5*x, y)", rotation + "*ket(0, 0)");
  Bench{{boson(40)}}.expect_equal("coherent(x + i*y)",
                                  "exp((x + i*y)*dag(a) - (x - i*y)*a)*ket(0)");
  Bench{{spin(5000)}, {{"s", "coherent_spin(x, y)"}}}.expect_equal("dag(s)*Jx*s/5000",
                                                                   "sin(x)*cos(y)", 1e-11);
  Bench{{boson(3000)}, {{"s", "coherent(60*x)"}}}.expect_equal("dag(s)*n*s/3600", "x^2", 1e-11);
}

TEST(Expression, WarnsOfACutOffCoherentState) {
  for (const Index levels : {4, 30}) {
    Evaluator evaluator = Bench{{boson(levels)}}.evaluator();
    (void)evaluator.evaluate(parsed("coherent(1)"));
    EXPECT_EQ(evaluator.warnings().size(), levels == 4 ? 1U : 0U);
  }
}

TEST(Expression, SeparatesTermsInTime) {
  const Bench bench;
  bench.expect_equal("exp(-i*x*t*Z)*X*exp(i*x*t*Z)", "cos(2*x*t)*X + sin(2*x*t)*Y");
  bench.expect_equal("exp(-i*x*t*X)*Y*exp(i*x*t*X)", "cos(2*x*t)*Y + sin(2*x*t)*Z");
  bench.expect_equal("[[0, exp(i*t)], [exp(-i*t), 0]]", "cos(t)*X - sin(t)*Y");
  bench.expect_equal("(t*X + x*Z)^2", "(t^2 + x^2)*I");
  bench.expect_equal("dag(exp(i*x*t)*Sp)", "exp(-i*x*t)*Sm");
  bench.expect_equal("proj([cos(t), sin(t)]*t)", "(I + cos(2*t)*Z + sin(2*t)*X)/2");
  Bench{{spin(20)}}.expect_equal("exp(-i*x*t*Jz)*Jx*exp(i*x*t*Jz)", "cos(x*t)*Jx + sin(x*t)*Jy",
                                 1e-11);
  Bench{{spin(2)}}.expect_equal("exp(-i*x*t*Jx)*Jy*exp(i*x*t*Jx)", "cos(x*t)*Jy + sin(x*t)*Jz");
  EXPECT_EQ(Bench{Space(5, kQubit)}.terms("Jz + sum(k, 0, 4, k*y*cos(x*t)*X[k])"), 2U);
  EXPECT_EQ(bench.terms("Z + 0*cos(t)*X"), 1U);
}

TEST(Expression, ValuesHideBuiltInNamesAndSeeNoCounters) {
  const Bench bench{{kQubit}, {{"t", "2"}, {"X", "3"}, {"\u03C9", "t*X"}, {"k", "5"}, {"u", "k"}}};
  bench.expect_equal("\u03C9", "6");
  bench.expect_equal("sum(k, 1, 2, k*u)", "15");
  EXPECT_THAT(bench.refusal("X[0]"), HasSubstr("hides"));
}

TEST(Expression, AnUnknownIsIndependentOfItsDefinition) {
  const SparseJet jet = Bench{{kQubit}, {{"y", "2*x"}}}.jet("y");
  EXPECT_EQ(jet.value.coeff(0, 0), 1.4);
  EXPECT_EQ(jet.derivatives[0].coeff(0, 0), 0.0);
  EXPECT_EQ(jet.derivatives[1].coeff(0, 0), 1.0);
}

TEST(Expression, RootsOfZeroHaveADerivativeOnlyWithoutUnknowns) {
  const Bench bench{{kQubit}, {{"off", "0"}}, 0, 1};
  bench.expect_equal("sqrt(off) + sqrt(off*y) + x^2 + x^1", "x");
  for (const char* text : {"sqrt(x)", "sqrt(x^2)", "abs(x)", "x^0.5"}) {
    EXPECT_THAT(bench.refusal(text), HasSubstr("no derivative")) << text;
  }
}

TEST(Expression, TakesJuliasUnitAndPastedSigns) {
  Bench{}.expect_equal("1 \u2011 2*im\u200B + 3im", "1 + i");
}

TEST(Expression, PointsOutNamesThatLookAlike) {
  const Bench bench{{kQubit}, {{"\u03BC", "1"}, {"u", "1"}}};
  EXPECT_THAT(bench.refusal("2*\u00B5"), HasSubstr("micro sign"));
  const Bench omega{{kQubit}, {{"\u03A9", "1"}}};
  EXPECT_THAT(omega.refusal("2*\u2126"), HasSubstr("ohm sign"));
}

TEST(Expression, NamesThePlaceAndCauseOfEachFault) {
  const Bench bench{{kQubit, boson(3)}, {{"omega", "1"}, {"p", "q"}, {"q", "2*p"}, {"j", "1"}}};
  const std::pair<const char*, const char*> cases[] = {
      {"1 + omgea", "at 4: unknown name 'omgea' in test; did you mean 'omega'?"},
      {"2 omega", "at 2: unexpected 'omega'"},
      {"(1 + 2", "ends too early"},
      {"", "ends too early"},
      {"1 ; 2", "unexpected ';'"},
      {"1e999", "out of range"},
      {"2j + 1", "ambiguous"},
      {"p", "circular definition (p -> q -> p)"},
      {"sine(1)", "did you mean 'sin'?"},
      {"sin(1, 2)", "takes 1 argument"},
      {"sin", "brackets"},
      {"1/(x - x)", "at 3: division by zero"},
      {"exp(1000)", "not finite"},
      {"1e200*I*1e200", "not finite"},
      {"1/t", "no finite value at t = 0"},
      {"X", "needs a site"},
      {"X[1]", "needs a qubit"},
      {"a[0]", "needs a boson"},
      {"X[2]", "no site 2"},
      {"X[0.5]", "not a whole number"},
      {"X[x]", "unknown"},
      {"ket(0)", "one per site"},
      {"ket(0, 3)", "no level 3"},
      {"ket(0, 0) + 1", "cannot add a number"},
      {"I + diag(1, 2)", "cannot add a 2 x 2 matrix to a 6 x 6 matrix"},
      {"ket(0, 0)*I", "cannot multiply"},
      {"1/I", "a number is needed"},
      {"I^-1", "negative power"},
      {"sqrt(X[0])", "diagonal"},
      {"proj([0, 0])", "zero"},
      {"[[1, 2], [3]]", "row"},
      {"[]", "empty"},
      {"load(omega)", "quotes"},
      {"coherent_spin(1, 1)", "needs a spin"},
      {"sum(k, 1, 1e9, k)", "terms"},
      {"sum(k, 1, 2000, sum(m, 1, 900000, 0))", "terms"}};
  for (const auto& [text, cause] : cases)
    EXPECT_THAT(bench.refusal(text), HasSubstr(cause)) << text;
}

TEST(Expression, TakesWhatIsPastedFromElsewhere) {
  const Bench bench{{kQubit}, {{"\u03C9\u2081", "2"}}};
  EXPECT_EQ(bench.value("\u2212\u03C9\u2081**3 \u2013\u20091j\u22C52J + 2.5e\u22121")(0, 0), -5.75);
  EXPECT_THAT(bench.refusal("1e\u2212"), HasSubstr("unexpected 'e'"));
}

TEST(Expression, AddsTermsOfAnySizesAndKinds) {
  const Bench bench{Space(5, kQubit)};
  Matrix expected = 3 * bench.value("I");
  std::string text = "1";
  for (const std::string term :
       {"Jx^2", "Z[0]", "Sp[1]*Sp[2]*Sp[3]", "2", "X[4]", "proj(ghz())", "-Jx^2"}) {
    if (term != "2") expected += bench.value(term);
    text += " + " + term;
  }
  EXPECT_LT((bench.value(text) - expected).norm(), 1e-14);
  EXPECT_EQ(bench.value("sum(k, 1, 30, sum(m, k, sum(n, 1, k, 2), 1))")(0, 0), 495.0);
}

TEST(Expression, SurvivesExtremeInput) {
  Bench bench;
  for (const char c : {'(', '[', '-'}) {
    EXPECT_THAT(bench.refusal(std::string(100'000, c)), HasSubstr("nesting"));
  }
  const std::string deepest = std::string(100, '(') + "2" + std::string(100, ')');
  EXPECT_EQ(bench.value(deepest)(0, 0), 2.0);
  EXPECT_THAT(bench.refusal("(" + deepest + ")"), HasSubstr("more than 100 levels"));
  std::string long_sum = "0";
  for (int k = 0; k < 50'000; ++k) long_sum += "+t";
  EXPECT_EQ(bench.value(long_sum, 1)(0, 0), 50'000.0);
  bench.values["v0"] = "cos(t)";
  for (int k = 1; k <= 2000; ++k) {
    const std::string before = "v" + std::to_string(k - 1);
    bench.values["v" + std::to_string(k)].append(before).append("*").append(before);
  }
  EXPECT_EQ(bench.value("v100")(0, 0), 1.0);
  EXPECT_THAT(bench.refusal("v2000"), HasSubstr("too deeply"));
  EXPECT_THAT(Bench{{spin(50'000)}}.refusal("exp(i*Jx)"), HasSubstr("memory"));
  EXPECT_THAT(Bench{Space(16, kQubit)}.refusal("proj(coherent_spin(1, 0))"), HasSubstr("memory"));
}

TEST(SiteSums, AgreeWithKroneckerProducts) {
  const Space space{spin(3), boson(8), kQubit, spin(9.5)};
  const Bench sums{space, {{"A", "Jx[0]"}, {"B", "a[1]"}, {"C", "Y[2]"}, {"D", "Jy"}, {"E", "I"}}};
  const Bench stored{space,
                     {{"A", "kron(Jx, I, I, I)"},
                      {"B", "kron(I, a, I, I)"},
                      {"C", "kron(I, I, Y, I)"},
                      {"D", "kron(Jy, I, I, I) + kron(I, I, Jy, I) + kron(I, I, I, Jy)"},
                      {"E", "kron(I, I, I, I)"}}};
  for (const std::string_view text :
       {"x*A*B + dag(i*y*B*C) - 3*E", "(D + x*A)^3 / 50", "dag(B)^2*B*cos(x*t) + C*C - 1",
        "A*D - D*A + y*kron(Jz, n, X, I)", "(kron(I, n, I, I) + x*B)*C", "A*psi"}) {
    SCOPED_TRACE(text);
    Bench lazy = sums;
    Bench whole = stored;
    lazy.values["psi"] = whole.values["psi"] = "ket(1, 2, 0, 3)";
    const SparseJet found = lazy.jet(text, 1.3);
    const SparseJet expected = whole.jet(text, 1.3);
    EXPECT_GT(largest_entry(expected.value), 1);
    EXPECT_LE(largest_entry(found.value - expected.value), 1e-12);
    for (const int k : {0, 1}) {
      EXPECT_LE(largest_entry(found.derivatives[k] - expected.derivatives[k]), 1e-12);
    }
  }
}

TEST(SiteSums, KnowTheirSizesWithoutBuildingRows) {
  const auto operator_of = [](Index qubits, std::string_view text) {
    const Value value = Bench{Space(qubits, kQubit)}.evaluator().evaluate(parsed(text));
    return std::get<Array>(value).terms.at(Tape::kNone).value;
  };
  const Operator square = operator_of(24, "Jx^2 + 1");
  EXPECT_EQ(square.stored(), nullptr);
  EXPECT_EQ(square.entries(), (1 + 12 * 23) * 0x1p24);
  EXPECT_EQ(square.largest_entry(), 7);
  EXPECT_EQ(hermitian_defect(square), 0);
  // Terms that are written differently still cancel.
  EXPECT_EQ(hermitian_defect(operator_of(24, "Sp[0]*X[5] + Sm[0]*(Sp[5] + Sm[5])")), 0);
  EXPECT_EQ(hermitian_defect(operator_of(24, "Sp[0]*X[5] + Sm[0]*Sp[5]")), 1);

  const Operator hops = operator_of(11, "Jx^2 + Jy^2 + Jz^6");
  const Operator whole = hops.as_stored();
  EXPECT_EQ(hops.largest_entry(), whole.largest_entry());
  EXPECT_EQ(hops.diagonal(), whole.diagonal());
  EXPECT_EQ(whole.entries(), (1 + 11 * 10 / 4.0) * 2048);
  EXPECT_EQ(largest_entry(hops.middle_rows(700, 903) - whole.middle_rows(700, 903)), 0);
}

}  // namespace
}  // namespace qestim::detail::formula
