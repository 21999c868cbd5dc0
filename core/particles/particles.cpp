#include "core/particles/particles.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "core/bayes/grid_walk.hpp"
#include "core/bayes/likelihood.hpp"
#include "core/numerics/error.hpp"
#include "core/numerics/progress.hpp"
#include "core/particles/prior_draws.hpp"

namespace qestim::detail {
namespace {

/// The `purpose` of each kind of random numbers.
constexpr std::uint32_t kPlacingStream = 2100;
constexpr std::uint32_t kResamplingStream = 2101;
constexpr std::uint32_t kMovingStream = 2102;
constexpr std::uint32_t kDrawingStream = 2104;

constexpr double kLeastEffectiveShare = 0.4;
constexpr double kMostMemory = 0.3;
constexpr std::int64_t kMostSweepsInStep = 100;
constexpr Index kMostFittedPoints = 2048;

/// The same ranks, for work that no checkpoint holds.
class UnsavedTeam final : public Team {
 public:
  explicit UnsavedTeam(const Team& team) : team_(team) {}

  [[nodiscard]] int rank() const override { return team_.rank(); }
  [[nodiscard]] int size() const override { return team_.size(); }
  [[nodiscard]] std::vector<double> concatenate(std::span<const double> own) const override {
    return team_.concatenate(own);
  }
  void together(const std::function<void()>& work) const override { team_.together(work); }

 private:
  const Team& team_;
};

std::span<double> all_entries(auto& dense) { return {dense.data(), std::size_t(dense.size())}; }

bool is_in_cube(const auto& place) { return place.minCoeff() >= 0 && place.maxCoeff() <= 1; }

/// What `fill` gives for the columns that pass `test`, and minus infinity for the others.
RealMatrix scores_where(const RealMatrix& points, const auto& test, const auto& fill) {
  std::vector<Index> chosen;
  for (Index k = 0; k < points.cols(); ++k) {
    if (test(k)) chosen.push_back(k);
  }
  RealMatrix scores = RealMatrix::Constant(2, points.cols(), -HUGE_VAL);
  if (chosen.empty()) return scores;
  RealMatrix some(points.rows(), chosen.size());
  for (Index k = 0; k < some.cols(); ++k) some.col(k) = points.col(chosen[k]);
  const RealMatrix found = fill(some);
  for (Index k = 0; k < some.cols(); ++k) scores.col(chosen[k]) = found.col(k);
  return scores;
}

/// Eigen's own exponential differs between a vector's body and its tail.
RealVector relative_weights(const RealVector& logs, double top) {
  return logs.unaryExpr([top](double logarithm) { return std::exp(logarithm - top); });
}

}  // namespace

struct Particles::Proposals {
  RealMatrix places;
  /// The target must rise by more than this for a move to be made.
  RealVector thresholds;
  /// Of each step; 0 for a draw from the mixture.
  RealVector lengths;
};

Particles::Particles(const Prior& prior, Index count, std::uint64_t seed, const Team& team)
    : prior_(prior), seed_(seed), team_(team) {
  team.together([&] {
    places_.resize(prior.grid().unknowns(), count);
    scores_.setZero(2, size());
    log_weights_.setZero(size());
    memories_.setZero(size());
  });
  Random random(seed, 0, 0, kPlacingStream);
  for (double& coordinate : all_entries(places_)) coordinate = random.uniform();

  if (!prior.is_flat()) sample_density();
}

void Particles::sample_density() {
  constexpr Index kBatch = 4096;
  const Scorer density{[&](const RealMatrix& points) {
                         RealMatrix scores = RealMatrix::Zero(2, points.cols());
                         scores.row(kEntering) = prior_.log_density(points);
                         return scores;
                       },
                       kBatch};
  const UnsavedTeam quick(team_);
  const Progress aside(0, 0);
  bool is_picked = false;
  team_.together([&] { is_picked = pick_from_draws(); });
  if (!open(density, quick)) {
    throw InputError(prior_.label() +
                     " is zero at every particle; narrow the ranges of prior.grid");
  }
  // One that is far narrower than its ranges enters as outcomes do.
  if (is_picked) power_ = 1;
  temper(density, quick);
  resample();
  while (sweeps_in_step_ >= 0) move_half(density, quick);
  // The islands keep their shares, whose spread tells how well the density was found.
  log_weights_.array() -= log_evidence();
  has_stuck_ &= !is_picked;
  close();
}

bool Particles::pick_from_draws() {
  constexpr Index kLeastDraws = 50'000;
  constexpr double kLeastEffectiveDraws = 2;
  RealMatrix places = places_;
  RealVector log_weights = log_weights_;
  double effective = 0;
  for (Index island = 0; island < kIslands; ++island) {
    const Index count = (size() - island + kIslands - 1) / kIslands;
    Random random(seed_, std::uint32_t(island), 0, kDrawingStream);
    const CubeDraws draws = draw_in_cube(prior_.grid(), std::max(kLeastDraws, count), random);
    const RealVector logs = prior_.log_density(in_units(draws.places)) - draws.log_densities;
    const double top = logs.maxCoeff();
    if (!std::isfinite(top)) return false;
    const RealVector weights = relative_weights(logs, top);
    effective += std::pow(weights.sum(), 2) / weights.squaredNorm();
    const std::vector<Index> parents = systematic_picks(weights, count, random.uniform());
    for (Index k = 0; k < count; ++k) {
      places.col(island + k * kIslands) = draws.places.col(parents[k]);
      log_weights[island + k * kIslands] = top + std::log(weights.mean());
    }
  }
  if (effective < kLeastEffectiveDraws * kIslands) return false;
  places_ = places;
  log_weights_ = log_weights;
  return true;
}

Particles::Survey Particles::survey(const Observations& seen) const {
  constexpr double kPower = 0.25;
  constexpr Index kFewest = 1000;
  constexpr Index kMost = 5000;
  const UnsavedTeam quick(team_);
  Particles second(prior_, std::clamp(size() / 8, std::min(size(), kFewest), kMost), ~seed_, quick);
  second.last_moving_power_ = kPower;
  if (second.take(seen)) return {second.points(), RealVector::Zero(second.size())};
  return {second.points(),
          second.masses() * std::exp(std::min(0.0, second.log_evidence() - log_evidence()))};
}

RealMatrix Particles::in_units(const RealMatrix& places) const {
  RealMatrix points(places.rows(), places.cols());
  for (Index a = 0; a < places.rows(); ++a) {
    const GridAxis& axis = prior_.grid().axes()[a];
    for (Index k = 0; k < places.cols(); ++k)
      points(a, k) = std::min(axis.to(), axis.from() + places(a, k) * (axis.to() - axis.from()));
  }
  return points;
}

RealVector Particles::masses() const {
  const RealVector weights = relative_weights(log_weights_, log_weights_.maxCoeff());
  return weights / weights.sum();
}

double Particles::log_evidence() const {
  const double top = log_weights_.maxCoeff();
  return top + std::log(relative_weights(log_weights_, top).mean());
}

std::optional<std::size_t> Particles::take(const Observations& fresh,
                                           const std::function<Observations()>& earlier,
                                           std::optional<Index> label) {
  const Grid& grid = prior_.grid();
  std::optional<LogLikelihood> entering;
  team_.together([&] { entering.emplace(grid, fresh); });
  Observations before;
  std::optional<LogLikelihood> settled;
  const auto score_at = [&](const RealMatrix& points) {
    const RealVector log_prior = prior_.log_density(points);
    const auto likelihoods = [&](const RealMatrix& allowed) {
      RealMatrix both = RealMatrix::Zero(2, allowed.cols());
      if (settled) both.row(kSettled) = settled->at(allowed);
      both.row(kEntering) = entering->at(allowed);
      return both;
    };
    RealMatrix scores = scores_where(
        points, [&](Index k) { return std::isfinite(log_prior[k]); }, likelihoods);
    scores.row(kSettled) += log_prior.transpose();
    return scores;
  };
  const Scorer scorer{score_at, entering->batch()};

  (void)team_.checkpoints().recall("particles", [&](const Archive& archive) {
    keep(archive);
    known_.clear();
  });
  if (power_ < 0 && !open(scorer, team_, label)) {
    const Stretch share = team_.share(size());
    Peak longest_life;
    team_.together([&] {
      for (Index k = share.first; k < share.end(); ++k) {
        if (!std::isfinite(log_weights_[k])) continue;
        (void)entering->at(in_units(places_.col(k)));
        longest_life.offer(std::min(entering->lives()[0], double(fresh.rows - 1)), 0);
      }
    });
    return std::size_t(longest_life.over(team_).value);
  }
  bool knows_earlier = !earlier;
  const auto score_whole = [&](const RealMatrix& points) {
    if (!std::exchange(knows_earlier, true)) before = earlier();
    if (!settled && !before.scans.empty()) settled.emplace(grid, before);
    return score_at(points);
  };
  temper({score_whole, scorer.batch}, team_);
  close();
  return std::nullopt;
}

RealMatrix Particles::score(const Scorer& scorer, const RealMatrix& own, Index count,
                            const Team& team) {
  const Stretch share = team.share(count);
  RealMatrix columns(share.count, 2);
  const SectionSource state = [&](const SectionSink& sink) {
    if (team.rank() == 0) sink("particles", [&](const Archive& archive) { keep(archive); });
  };
  GridWalk walk(team, "proposals", count, GridWalk::Deal::kByShare,
                [&](const Archive& archive, const std::vector<Stretch>& items) {
                  keep_likelihoods(archive.within("settled"), items, share, columns.col(kSettled));
                  keep_likelihoods(archive.within("entering"), items, share,
                                   columns.col(kEntering));
                });
  const auto visit = [&](Stretch batch) {
    const RealMatrix places = own.middleCols(batch.first - share.first, batch.count);
    const auto found = [&](const RealMatrix& inside) { return scorer.at(in_units(inside)); };
    columns.middleRows(batch.first - share.first, batch.count) =
        scores_where(
            places, [&](Index k) { return is_in_cube(places.col(k)); }, found)
            .transpose();
  };
  // A walk pauses between its batches, so a share must have several.
  walk.run(std::clamp<Index>(count / (2 * team.size()), 1, scorer.batch), visit, state);
  return columns.transpose();
}

bool Particles::open(const Scorer& scorer, const Team& team, std::optional<Index> label) {
  constexpr Index kMostKnownNumbers = 1 << 22;
  const Progress first(0, 0);
  std::vector<double> all;
  if (label && known_.contains(*label)) {
    all = known_[*label];
  } else {
    const Stretch share = team.share(size());
    RealVector own =
        score(scorer, places_.middleCols(share.first, share.count), size(), team).row(kEntering);
    all = team.concatenate(all_entries(own));
    if (label && std::ssize(known_) < kMostKnownNumbers / size()) known_[*label] = all;
  }
  const auto entering = RealVector::Map(all.data(), size());
  if (!std::isfinite((log_weights_ + entering).maxCoeff())) return false;
  scores_.row(kEntering) = entering;
  power_ = 0;
  return true;
}

void Particles::temper(const Scorer& scorer, const Team& team) {
  while (power_ < 1) {
    if (sweeps_in_step_ < 0) {
      raise_power();
      if (power_ == 1) break;
      resample();
    }
    // The power grows by about the same factor in each step.
    const double done = 1 - std::log(power_) / std::log(first_power_);
    const Progress step(done, done);
    while (sweeps_in_step_ >= 0) move_half(scorer, team);
  }
}

void Particles::close() {
  scores_.row(kSettled) += scores_.row(kEntering);
  power_ = -1;
}

double Particles::effective_share(double rise) const {
  const RealVector logs = log_weights_ + rise * scores_.row(kEntering).transpose();
  const RealVector weights = relative_weights(logs, logs.maxCoeff());
  std::array<double, kIslands> sums{};
  std::array<double, kIslands> squares{};
  for (Index k = 0; k < size(); ++k) {
    sums.at(k % kIslands) += weights[k];
    squares.at(k % kIslands) += weights[k] * weights[k];
  }
  // Resampling does not even out the islands, so each counts by itself, with its weight.
  double effective = 0;
  for (Index island = 0; island < kIslands; ++island) {
    if (squares.at(island) > 0) effective += std::pow(sums.at(island), 3) / squares.at(island);
  }
  return effective / weights.sum() * kIslands / double(size());
}

void Particles::raise_power() {
  constexpr double kLeastRise = 1e-300;
  constexpr int kHalvings = 14;
  double rise = 1 - power_;
  if (power_ < last_moving_power_ && effective_share(rise) < kLeastEffectiveShare) {
    // Outcomes that are impossible at many particles take their toll at any power.
    const double least = std::min(kLeastEffectiveShare, 0.9 * effective_share(kLeastRise));
    double safe = std::max(kLeastRise, 1e-9 * power_);
    for (int k = 0; k < kHalvings && rise > 1.05 * safe; ++k) {
      const double middle = std::sqrt(safe) * std::sqrt(rise);
      (effective_share(middle) >= least ? safe : rise) = middle;
    }
    rise = std::min(safe, last_moving_power_ - power_);
  }
  log_weights_ += rise * scores_.row(kEntering).transpose();
  if (power_ == 0) first_power_ = rise;
  if (rise == 1 - power_) {
    power_ = 1;
  } else {
    power_ = rise == last_moving_power_ - power_ ? last_moving_power_ : power_ + rise;
  }
}

// Each island keeps its weight.
void Particles::resample() {
  const RealMatrix places = places_;
  const RealMatrix scores = scores_;
  Random random(seed_, std::uint32_t(sweeps_), 0, kResamplingStream);
  for (Index island = 0; island < kIslands; ++island) {
    const Index count = (size() - island + kIslands - 1) / kIslands;
    Eigen::Map<RealVector, 0, Eigen::InnerStride<kIslands>> logs(&log_weights_[island], count);
    const double offset = random.uniform();
    const double top = logs.maxCoeff();
    if (!std::isfinite(top)) continue;
    const RealVector weights = relative_weights(logs, top);
    const std::vector<Index> parents = systematic_picks(weights, count, offset);
    for (Index k = 0; k < count; ++k) {
      places_.col(island + k * kIslands) = places.col(island + parents[k] * kIslands);
      scores_.col(island + k * kIslands) = scores.col(island + parents[k] * kIslands);
    }
    logs.setConstant(top + std::log(weights.mean()));
  }
  known_.clear();
  memories_.setOnes();
  sweeps_in_step_ = 0;
}

RealMatrix Particles::sample_of(Index half) const {
  std::vector<Index> distinct;
  for (Index k = half; k < size(); k += 2) {
    const bool is_copy = k >= kIslands && places_.col(k) == places_.col(k - kIslands);
    if (std::isfinite(log_weights_[k]) && !is_copy) distinct.push_back(k);
  }
  // Fewer have no width in some direction, so only the whole cube can stand for them.
  if (std::ssize(distinct) <= 2 * places_.rows()) {
    Random random(seed_, 0, 0, kPlacingStream);
    return RealMatrix::NullaryExpr(places_.rows(), 4 * places_.rows(),
                                   [&] { return random.uniform(); });
  }
  RealMatrix sample(places_.rows(), std::min(kMostFittedPoints, std::ssize(distinct)));
  for (Index k = 0; k < sample.cols(); ++k)
    sample.col(k) = places_.col(distinct[k * std::ssize(distinct) / sample.cols()]);
  return sample;
}

Particles::Proposals Particles::propose(Index half, Stretch share) const {
  // The lengths of steps spread by this factor each way, as modes differ in their widths.
  constexpr double kSpread = 4;
  const NormalMixture mixture(sample_of(1 - half));
  Proposals found{RealMatrix(places_.rows(), share.count), RealVector(share.count),
                  RealVector::Zero(share.count)};
  for (Index k = 0; k < share.count; ++k) {
    const Index particle = 2 * (share.first + k) + half;
    Random random(seed_, std::uint32_t(sweeps_), std::uint32_t(particle), kMovingStream);
    auto place = found.places.col(k);
    found.thresholds[k] = std::log(random.uniform());
    if (random.uniform() < jump_share_) {
      mixture.draw(random, place);
      if (!is_in_cube(place)) continue;
      found.thresholds[k] +=
          mixture.log_density(place.data()) - mixture.log_density(places_.col(particle).data());
    } else {
      place = places_.col(particle);
      found.lengths[k] = reach_ * std::pow(kSpread, 2 * random.uniform() - 1);
      mixture.step(random, found.lengths[k], place);
    }
  }
  return found;
}

void Particles::move_half(const Scorer& scorer, const Team& team) {
  const Index half = sweeps_ % 2;
  const Index count = (size() + 1 - half) / 2;
  const Index unknowns = places_.rows();
  const Stretch share = team.share(count);
  const Proposals proposals = propose(half, share);
  const RealMatrix scores = score(scorer, proposals.places, count, team);
  RealMatrix own(unknowns + 4, share.count);
  own << proposals.places, scores, proposals.thresholds.transpose(), proposals.lengths.transpose();
  const std::vector<double> gathered = team.concatenate(all_entries(own));
  const auto all = RealMatrix::Map(gathered.data(), own.rows(), count);

  // Of jumps, and of steps: those tried, those made, and the memory that they took away.
  std::array<double, 2> tried{};
  std::array<double, 2> made{};
  std::array<double, 2> forgotten{};
  for (Index k = 0; k < count; ++k) {
    const Index particle = 2 * k + half;
    if (!std::isfinite(log_weights_[particle])) continue;
    const auto change = all.col(k).segment(unknowns, 2) - scores_.col(particle);
    const double length = all(unknowns + 3, k);
    const std::size_t kind = length > 0 ? 1 : 0;
    ++tried.at(kind);
    if (!(change[kSettled] + power_ * change[kEntering] > all(unknowns + 2, k))) continue;
    places_.col(particle) = all.col(k).head(unknowns);
    scores_.col(particle) = all.col(k).segment(unknowns, 2);
    const double loss = length > 0 ? std::min(length * length, 1.0) / 2 : 1;
    memories_[particle] *= 1 - loss;
    ++made.at(kind);
    forgotten.at(kind) += loss;
  }
  constexpr double kBestAcceptance = 0.3;
  const auto yield = [&](std::size_t kind) {
    return (forgotten.at(kind) + 0.1) / (tried.at(kind) + 1);
  };
  jump_share_ = std::clamp(1 / (1 + std::pow(yield(1) / yield(0), 2)), 0.3, 0.9);
  if (tried[1] > 0)
    reach_ = std::clamp(reach_ * std::exp(3 * (made[1] / tried[1] - kBestAcceptance)), 1e-6, 2.0);

  ++sweeps_;
  if (++sweeps_in_step_ % 2 != 0) return;
  const double memory = masses().dot(memories_);
  if (memory > kMostMemory && sweeps_in_step_ < kMostSweepsInStep) return;
  has_stuck_ |= memory > 2 * kMostMemory;
  sweeps_in_step_ = -1;
}

void Particles::keep(const Archive& archive) {
  archive.keep("places", all_entries(places_));
  archive.keep("scores", all_entries(scores_));
  archive.keep("log_weights", all_entries(log_weights_));
  archive.keep("memories", all_entries(memories_));
  archive.keep("power", power_);
  archive.keep("first_power", first_power_);
  archive.keep("sweeps", sweeps_);
  std::int64_t from_one = sweeps_in_step_ + 1;
  archive.keep("sweep_in_step_from_1", from_one);
  sweeps_in_step_ = from_one - 1;
  archive.keep("jump_share", jump_share_);
  archive.keep("reach", reach_);
  archive.keep("has_stuck", has_stuck_);
}

}  // namespace qestim::detail
