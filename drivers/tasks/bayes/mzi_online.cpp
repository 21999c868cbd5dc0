#include "core/adaptive/mzi_online.hpp"

#include <fmt/core.h>

#include <cmath>
#include <numbers>

#include "drivers/formats/text.hpp"
#include "drivers/tasks/bayes/mzi.hpp"
#include "drivers/tasks/bayes/rounds.hpp"

namespace qestim::detail {
namespace {

/// The circular mean, within half a turn of the middle of the points.
double phase_estimate(const PhaseRule& rule) {
  const double middle = (rule.points[0] + rule.points[rule.points.size() - 1]) / 2;
  return middle + std::remainder(std::arg(rule.moment(1)) - middle, 2 * std::numbers::pi);
}

/// The grid is small, so every rank keeps all of it.
class PhaseExperiment final : public AdaptiveExperiment {
 public:
  PhaseExperiment(const MziRequest& request, const std::optional<Simulation>& simulation)
      : target_(request.target), posterior_(request.probe, request.prior) {
    if (simulation)
      truth_.emplace(request.probe, PhaseRule{simulation->truth, RealVector::Ones(1)});
  }

  [[nodiscard]] const MziPosterior& posterior() const { return posterior_; }

  RealVector next_setting() override {
    return RealVector::Constant(1, posterior_.best_phase(target_));
  }

  Json describe(const RealVector& setting) override {
    return {{"phase", setting[0]},
            {"estimate", phase_estimate(posterior_.distribution())},
            {"sharpness", std::abs(posterior_.distribution().moment(1))}};
  }

  RealVector true_probabilities(const RealVector& setting) override {
    return Eigen::Vector2d(truth_->probability(setting[0], 0), truth_->probability(setting[0], 1));
  }

  bool observe(const RealVector& setting, int outcome) override {
    return posterior_.observe(setting[0], outcome) &&
           (!truth_ || truth_->observe(setting[0], outcome));
  }

 private:
  MziTarget target_;
  MziPosterior posterior_;
  /// The photons that are left at the simulated phase.
  std::optional<MziPosterior> truth_;
};

class OnlineMziTask final : public Task {
 public:
  OnlineMziTask(Table& table, MziRequest request)
      : request_(std::move(request)), simulation_(read_simulation(table, {request_.unknown})) {}

  [[nodiscard]] bool keeps_journal() const override { return true; }

  [[nodiscard]] WorkEstimate cost(int /*ranks*/) const override {
    const auto amplitudes = double(request_.probe.kets.size() * request_.prior.points.size());
    const Index photons = request_.probe.photons();
    return {"online phase estimation with " + counted(photons, "photon"), 16 * amplitudes,
            3e-9 * amplitudes * double(photons)};
  }

  Json run(const World& world, DesignState& /*state*/, TaskOutput& output) override {
    std::optional<PhaseExperiment> experiment;
    world.together([&] {
      experiment.emplace(request_, simulation_);
      if (!world.is_master()) return;
      for (const std::string& warning : request_.warnings) output.warn(warning);
    });
    RoundPlan plan{request_.probe.photons(), 2, 1, std::nullopt, fingerprint()};
    if (simulation_) plan.seed = simulation_->seed;
    const RoundLog log = run_rounds(world, *experiment, plan, output);

    Json entry;
    world.together([&] {
      if (!world.is_master()) return;
      const PhaseRule& posterior = experiment->posterior().distribution();
      entry = {{"phases", log.settings}, {"estimate", phase_estimate(posterior)}};
      output.summarise(fmt::format("{} = {:.7g}", request_.unknown, phase_estimate(posterior)));
      entry.update(report_mzi(request_, std::abs(posterior.moment(1)),
                              experiment->posterior().information_gained(), output));
      log.report("xout.csv", entry, output);
      const RealVector density = posterior.weights.cwiseQuotient(request_.quadrature);
      output.write_csv("pout.csv", RealMatrix(density.transpose()), {});
    });
    return log.conclude(std::move(entry));
  }

 private:
  [[nodiscard]] Fingerprint fingerprint() const {
    Fingerprint numbers;
    const Matrix& kets = request_.probe.kets;
    for (Index order = 1; order <= 3; ++order) {
      const Vector fringe = Vector::NullaryExpr(kets.rows(), [&](Index m) {
        return std::polar(1 / std::sqrt(double(kets.rows())), double(order * m * m + m));
      });
      const Complex moment = request_.prior.moment(order);
      numbers["probe"].push_back((kets.adjoint() * fringe).squaredNorm());
      numbers["prior"].insert(numbers["prior"].end(), {moment.real(), moment.imag()});
    }
    return numbers;
  }

  MziRequest request_;
  std::optional<Simulation> simulation_;
};

}  // namespace

std::unique_ptr<Task> read_online_mzi(Table& table, MziRequest request) {
  return std::make_unique<OnlineMziTask>(table, std::move(request));
}

}  // namespace qestim::detail
