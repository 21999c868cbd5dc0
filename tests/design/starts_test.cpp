#include <gtest/gtest.h>

#include <numbers>

#include "core/design/pulse_guide.hpp"
#include "core/design/shortest_time.hpp"
#include "tests/design/models.hpp"

namespace qestim::detail {
namespace {

const Matrix kGuidedX{{0, 1}, {1, 0}};
const Matrix kGuidedZ{{1, 0}, {0, -1}};

PulseGuide guide_for(Model model, const std::vector<Matrix>& controls, double bound,
                     Index segments = 1) {
  for (const Matrix& control : controls) {
    model.edit_equation().controls.push_back(known_operator(model, control));
  }
  model.segments = model.steps = segments;
  const PulseBlock block(model, {controls.size(), {-bound, bound}}, plain_design(model).pulse);
  return {model, block.ranges(), model.probe.rho};
}

bool has_setting(const PulseGuide& guide, double amplitude) {
  return std::ranges::any_of(guide.settings(), [&](const PulseGuide::Setting& setting) {
    return (setting.pulse.array() - amplitude).abs().maxCoeff() < 1e-3;
  });
}

TEST(PulseGuide, CancelsADriftThatTheControlsSpan) {
  Random random(3);
  const std::vector<Matrix> controls{random_hermitian(random, 5), random_hermitian(random, 5)};
  const Matrix drift = 30 * controls[0] - 70 * controls[1] + 1000 * Matrix::Identity(5, 5);
  const Model model = unitary_model(drift, {random_hermitian(random, 5)}, Vector::Unit(5, 0));
  const Pulse pulse = guide_for(model, controls, 100, 3).settings().front().pulse;
  EXPECT_TRUE(pulse.isApprox(Pulse{{-30, -30, -30}, {70, 70, 70}}, 1e-9));
}

TEST(PulseGuide, MakesUpForAControlAtItsBound) {
  // The least (9 + u + v)^2 + v^2 with u at -4.
  const Model model = unitary_model(9 * kGuidedZ, {kGuidedX}, Vector::Unit(2, 0));
  const Pulse pulse = guide_for(model, {kGuidedZ, kGuidedZ + kGuidedX}, 4).settings().front().pulse;
  EXPECT_TRUE(pulse.isApprox(Pulse{{-4}, {-2.5}}, 1e-9));
}

TEST(PulseGuide, SparesWhatCommutesWithTheSignal) {
  const Model model = unitary_model(40 * kGuidedZ, {kGuidedX}, Vector::Unit(2, 0));
  const PulseGuide guide = guide_for(model, {kGuidedZ + kGuidedX}, 100);
  EXPECT_TRUE(has_setting(guide, -20));
  EXPECT_TRUE(has_setting(guide, -40));
}

TEST(PulseGuide, MatchesASplittingThatIsNotLinearInTheControl) {
  Model model = unitary_model(30 * kGuidedZ, {Matrix::Zero(2, 2)}, Vector::Unit(2, 0));
  struct Wave final : TimeSource {
    void evaluate(double time, ScalarJet& jet) override { jet = {std::cos(100 * time), {0}}; }
    Waves waves() override { return {{100}, true}; }
  };
  const Matrix y{{0, Complex(0, -1)}, {Complex(0, 1), 0}};
  model.edit_equation().hamiltonian.terms.push_back(
      {TimeFunction(std::make_shared<Wave>()), sparse_jet(Matrix::Zero(2, 2), {y})});
  // 2 sqrt(30^2 + 40^2) = 100.
  const PulseGuide guide = guide_for(model, {kGuidedX}, 70);
  EXPECT_TRUE(has_setting(guide, 40) && has_setting(guide, -40));
}

TEST(PulseGuide, DrivesAtTheTransition) {
  constexpr Index kSegments = 200;
  constexpr double kGap = 20 * std::numbers::pi;
  const Model model = unitary_model(kGap / 2 * kGuidedZ, {kGuidedZ}, Vector::Unit(2, 0));
  const PulseGuide guide = guide_for(model, {kGuidedX}, 5, kSegments);
  for (std::uint64_t seed = 0; seed < 10; ++seed) {
    Random random(seed);
    const Pulse pulse = guide.draw_drive(random);
    Complex line = 0;
    for (Index k = 0; k < kSegments; ++k) {
      line += pulse(0, k) * std::polar(1.0, kGap * double(k) / kSegments);
    }
    EXPECT_GT(pulse.norm(), 0);
    EXPECT_NEAR(2 * std::norm(line) / kSegments / pulse.squaredNorm(), 1, 1e-9);
  }
}

/// Any time from 5 on will do, but the search finds that out only within 1 of a pulse that works,
/// or above 7. A point holds the time for which it was found.
class ShortSighted final : public DesignSearcher {
 public:
  [[nodiscard]] const FirstGuesses& first() const override { return first_; }
  [[nodiscard]] double figure(double loss) const override { return loss; }
  [[nodiscard]] double loss_of_first_guess(const Model& /*model*/) override { return 2; }
  [[nodiscard]] FoundDesign run(const Model& model, const SearchOptions& /*options*/,
                                std::vector<Point> guesses, ProgressSpan /*progress*/) override {
    const double time = model.duration;
    const auto is_near = [&](const Point& guess) { return std::abs(guess[0] - time) < 1; };
    const bool works = time > 7 || (time >= 5 && std::ranges::any_of(guesses, is_near));
    return {{works ? time : -9}, {}, works ? 1.0 : 2.0, {}};
  }

 private:
  FirstGuesses first_{{}, {{-9}}, {}};
};

TEST(ShortestTime, TriesAFailureAgainFromALaterSuccess) {
  Model model;
  model.duration = 10.4;
  SearchOptions options;
  options.target_loss = 1;
  ShortSighted searcher;
  ShortestTimeSearch search(searcher, model, options);
  EXPECT_NEAR(search.run(4).value().time, 5, 1e-3);
  EXPECT_LT(search.last_failure()->time, 5);
}

}  // namespace
}  // namespace qestim::detail
