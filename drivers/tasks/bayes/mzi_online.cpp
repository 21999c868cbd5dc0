#include "core/adaptive/mzi_online.hpp"

#include <fmt/format.h>

#include <cmath>
#include <numbers>

#include "core/adaptive/mzi_harmonics.hpp"
#include "core/numerics/error.hpp"
#include "drivers/formats/text.hpp"
#include "drivers/tasks/bayes/mzi.hpp"
#include "drivers/tasks/bayes/rounds.hpp"
#include "drivers/tasks/task_progress.hpp"

namespace qestim::detail {
namespace {

/// The circular mean, within half a turn of the middle of the points.
double phase_estimate(const PhaseRule& rule, Complex mean_rotor) {
  const double middle = (rule.points[0] + rule.points[rule.points.size() - 1]) / 2;
  return middle + std::remainder(std::arg(mean_rotor) - middle, 2 * std::numbers::pi);
}

MziFigures online_figures(const PhaseRule& prior, const PhaseRule& posterior) {
  const Complex mean_rotor = posterior.moment(1);
  return {std::abs(mean_rotor), posterior.bits_over(prior.weights),
          phase_estimate(prior, mean_rotor)};
}

bool needs_only_harmonics(const MziRequest& request) {
  return request.grid_prior == nullptr && request.target == MziTarget::kSharpness;
}

/// The grid is small, so every rank keeps all of it.
class PhaseExperiment final : public AdaptiveExperiment {
 public:
  PhaseExperiment(const MziRequest& request, const std::optional<Simulation>& simulation)
      : request_(request) {
    if (needs_only_harmonics(request)) {
      harmonics_.emplace(request.probe);
    } else {
      points_.emplace(request.probe, request.prior);
    }
    if (simulation)
      truth_.emplace(request.probe, PhaseRule{simulation->truth, RealVector::Ones(1)});
  }

  [[nodiscard]] PhaseRule posterior() const {
    return points_ ? points_->distribution() : harmonics_->distribution(request_.prior.points);
  }

  RealVector next_setting() override {
    return RealVector::Constant(
        1, points_ ? points_->best_phase(request_.target) : harmonics_->sharpest_phase());
  }

  Json describe(const RealVector& setting) override {
    const Complex mean_rotor = points_ ? points_->mean_rotor() : harmonics_->mean_rotor();
    return {{"phase", setting[0]},
            {"estimate", phase_estimate(request_.prior, mean_rotor)},
            {"sharpness", std::abs(mean_rotor)}};
  }

  int true_outcome(const RealVector& setting, Random& random) override {
    return draw_outcome(
        Eigen::Vector2d(truth_->probability(setting[0], 0), truth_->probability(setting[0], 1)),
        random.uniform());
  }

  bool observe(const RealVector& setting, int outcome) override {
    const bool is_possible =
        points_ ? points_->observe(setting[0], outcome) : harmonics_->observe(setting[0], outcome);
    return is_possible && (!truth_ || truth_->observe(setting[0], outcome));
  }

 private:
  const MziRequest& request_;
  /// The posterior is one of these two.
  std::optional<MziHarmonics> harmonics_;
  std::optional<MziPosterior> points_;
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
    const std::string work = "online phase estimation with " + counted(photons, "photon");
    if (needs_only_harmonics(request_)) {
      return {work, 16 * double(photons * photons), 6e-9 * amplitudes};
    }
    // The most informative phase is sought among some hundred, each a pass over the points.
    const double seeking =
        request_.target == MziTarget::kSharpness ? 0 : 5e-7 * double(request_.prior.points.size());
    return {work, 16 * amplitudes, (1.5e-9 * amplitudes + seeking) * double(photons)};
  }

  Json run(const World& world, DesignState& /*state*/, TaskOutput& output) override {
    const Progress progress = task_progress(world, output);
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
      const PhaseRule posterior = experiment->posterior();
      const MziFigures figures = online_figures(request_.prior, posterior);
      const double estimate = phase_estimate(posterior, posterior.moment(1));
      entry = {{"phases", log.settings}, {"estimate", estimate}};
      output.summarise(fmt::format("{} = {:.7g}", request_.unknown, estimate));
      const auto figures_under = [&](const PhaseRule& prior) { return replay(log, prior); };
      entry.update(report_mzi(request_, figures, figures_under, output));
      log.report("xout.csv", entry, output);
      const RealVector density = posterior.weights.cwiseQuotient(request_.quadrature);
      output.write_csv("pout.csv", RealMatrix(density.transpose()), {});
    });
    return log.conclude(std::move(entry));
  }

 private:
  [[nodiscard]] MziFigures replay(const RoundLog& log, const PhaseRule& prior) const {
    MziPosterior posterior(request_.probe, prior);
    for (std::size_t round = 0; round < log.outcomes.size(); ++round) {
      if (posterior.observe(log.settings[round], log.outcomes[round])) continue;
      throw InputError("the outcomes have probability zero on all of them");
    }
    return online_figures(prior, posterior.distribution());
  }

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
