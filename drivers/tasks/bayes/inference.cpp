#include "drivers/tasks/bayes/inference.hpp"

#include <fmt/format.h>

#include <cmath>

#include "core/bayes/likelihood.hpp"
#include "core/bayes/posterior_error.hpp"
#include "core/numerics/progress.hpp"
#include "core/particles/particle_summary.hpp"
#include "drivers/formats/text.hpp"
#include "drivers/tasks/bayes/rounds.hpp"

namespace qestim::detail {
namespace {

class GridInference final : public Inference {
 public:
  GridInference(const Setup& setup, const PosteriorOptions& options, const Team& team)
      : setup_(setup),
        grid_(setup.prior->grid()),
        options_(options),
        team_(team),
        posterior_(*setup.prior, team),
        before_(posterior_.summarise(options.credibility)),
        log_evidence_(-posterior_.log_mass()),
        files_(grid_, team, options.estimator) {}

  [[nodiscard]] RealVector masses() const override {
    const RealVector own = posterior_.density().cwiseProduct(posterior_.weights());
    return RealVector::Map(team_.concatenate({own.data(), std::size_t(own.size())}).data(),
                           grid_.size());
  }
  [[nodiscard]] RealMatrix points() const override { return grid_.points(0, grid_.size()); }
  [[nodiscard]] std::int64_t moves() const override { return 0; }
  [[nodiscard]] PosteriorSummary moments() const override {
    return posterior_.summarise(options_.credibility);
  }
  [[nodiscard]] const PosteriorSummary& summary() const override { return checked_.summary; }
  [[nodiscard]] std::string_view point_noun() const override { return "grid point"; }

  std::optional<std::size_t> take_record(const Observations& seen) override {
    const auto row = add_outcomes(seen, grid_, team_, posterior_,
                                  [&](const SectionSource& done) { check(seen, done); });
    if (!row) files_.record(posterior_);
    return row;
  }

  void note_history(const Observations& seen, std::span<const Index> tallies) override {
    const Progress opening(0, 0);
    Posterior posterior(*setup_.prior, team_);
    RealMatrix logarithms;
    team_.together(
        [&] { logarithms = LogLikelihood(grid_, seen).by_tally(own_points()).transpose(); });
    for (const Index tally : tallies) {
      Progress::stay();
      posterior.log_likelihood() += logarithms.col(tally);
      // The record itself will tell which row is impossible.
      if (!is_possible(posterior.log_likelihood())) return;
      files_.record(posterior);
    }
  }

  bool take_round(const Observations& fresh, Index /*label*/,
                  const std::function<Observations()>& /*earlier*/) override {
    RealVector logs;
    team_.together(
        [&] { logs = posterior_.log_likelihood() + LogLikelihood(grid_, fresh).at(own_points()); });
    if (!is_possible(logs)) return false;
    posterior_.log_likelihood().swap(logs);
    files_.record_estimate(posterior_);
    if (options_.save_all) files_.record_density(posterior_);
    return true;
  }

  void conclude(const Observations& seen) override {
    check(seen, {});
    if (!options_.save_all || seen.rows == 0) files_.record_density(posterior_);
  }

  Json report(double log_orders, TaskOutput& output) const override {
    Json entry = report_posterior(setup_, before_, checked_.summary,
                                  {log_evidence_ + log_orders, checked_.goodness_of_fit}, output);
    report_grid_errors(checked_.errors, entry, output);
    files_.write(output);
    return entry;
  }

 private:
  [[nodiscard]] RealMatrix own_points() const {
    return grid_.points(posterior_.share().first, posterior_.share().count);
  }

  [[nodiscard]] bool is_possible(const RealVector& own_logs) const {
    Peak peak;
    if (own_logs.size() > 0) peak.offer((own_logs + posterior_.log_prior()).maxCoeff(), 0);
    return peak.over(team_).item >= 0;
  }

  void check(const Observations& seen, const SectionSource& done) {
    checked_ = check_posterior(*setup_.prior, posterior_, seen, options_.credibility, team_, done);
    log_evidence_ += posterior_.log_mass();
  }

  const Setup& setup_;
  const Grid& grid_;
  PosteriorOptions options_;
  const Team& team_;
  Posterior posterior_;
  PosteriorSummary before_;
  double log_evidence_;
  PosteriorFiles files_;
  CheckedPosterior checked_;
};

class ParticleInference final : public Inference {
 public:
  ParticleInference(const Setup& setup, const PosteriorOptions& options, std::uint64_t seed,
                    const Team& team)
      : setup_(setup),
        prior_(*setup.prior),
        options_(options),
        team_(team),
        particles_(prior_, seed, team),
        before_(moments_of(prior_, particles_)) {}

  [[nodiscard]] RealVector masses() const override { return particles_.masses(); }
  [[nodiscard]] RealMatrix points() const override { return particles_.points(); }
  [[nodiscard]] std::int64_t moves() const override { return particles_.sweeps(); }
  [[nodiscard]] PosteriorSummary moments() const override { return moments_of(prior_, particles_); }
  [[nodiscard]] const PosteriorSummary& summary() const override { return checked_.summary; }
  [[nodiscard]] std::string_view point_noun() const override { return "particle"; }

  std::optional<std::size_t> take_record(const Observations& seen) override {
    if (const auto row = particles_.take(seen)) return row;
    conclude(seen);
    note_estimate(checked_.summary);
    return std::nullopt;
  }

  void note_history(const Observations& /*seen*/, std::span<const Index> /*tallies*/) override {
    throw std::logic_error("particles have no history");
  }

  bool take_round(const Observations& fresh, Index label,
                  const std::function<Observations()>& earlier) override {
    if (particles_.take(fresh, earlier, label)) return false;
    if (team_.rank() == 0) note_estimate(moments());
    return true;
  }

  void conclude(const Observations& seen) override {
    checked_ = check_particles(prior_, particles_, seen, options_.credibility, team_);
  }

  Json report(double log_orders, TaskOutput& output) const override {
    Json entry = report_posterior(
        setup_, before_, checked_.summary,
        {particles_.log_evidence() + log_orders, checked_.goodness_of_fit}, output);
    const MonteCarloErrors& errors = checked_.errors;
    entry["monte_carlo_error"] = {{"mean", numbers_of(errors.mean)},
                                  {"deviation", numbers_of(errors.deviation)},
                                  {"credible_intervals", to_json(errors.intervals)},
                                  {"log_evidence", errors.log_evidence}};
    const RealVector deviations = checked_.summary.covariance.diagonal().cwiseSqrt();
    output.summarise(fmt::format("Monte Carlo error of the means: up to {:.2g} standard deviations",
                                 errors.mean.cwiseQuotient(deviations).maxCoeff()));

    std::vector<std::string> header = prior_.grid().names();
    // No unknown can have this name.
    header.emplace_back("posterior mass");
    RealMatrix table(particles_.size(), header.size());
    table << points().transpose(), masses();
    output.write_csv("particles.csv", table, header);
    if (!estimates_.empty())
      output.write_csv("xout.csv", as_rows(estimates_, deviations.size()), {});
    return entry;
  }

 private:
  void note_estimate(const PosteriorSummary& known) {
    using enum Estimator;
    const RealVector& estimate = options_.estimator == kMean
                                     ? known.mean
                                     : (options_.estimator == kMap ? known.map : known.mle);
    estimates_.insert(estimates_.end(), estimate.begin(), estimate.end());
  }

  const Setup& setup_;
  const Prior& prior_;
  PosteriorOptions options_;
  const Team& team_;
  Particles particles_;
  PosteriorSummary before_;
  CheckedParticles checked_;
  std::vector<double> estimates_;
};

}  // namespace

PosteriorOptions read_inference_options(Table& task, const Prior& prior) {
  const PosteriorOptions options = read_posterior_options(task);
  if (options.save_all && prior.sampling().particles > 0)
    task.at("save_all")
        .refuse("keeps the posterior on a grid, so it cannot go with prior.particles");
  return options;
}

std::unique_ptr<Inference> make_inference(const Setup& setup, const PosteriorOptions& options,
                                          std::uint64_t seed, const Team& team) {
  if (setup.prior->sampling().particles == 0)
    return std::make_unique<GridInference>(setup, options, team);
  return std::make_unique<ParticleInference>(setup, options, seed, team);
}

std::string points_in_words(const Prior& prior) {
  const Index particles = prior.sampling().particles;
  return particles > 0 ? counted(particles, "particle") : counted(prior.grid().size(), "point");
}

}  // namespace qestim::detail
