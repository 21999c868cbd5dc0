#include "core/bayes/observations.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "core/bayes/outcome_law.hpp"
#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

/// Points that are nearer than a step over this count as one.
constexpr double kPlacesPerStep = 0x1p30;

/// From the nearest grid point, so that rounding cannot carry an end out of the model's domain.
double value_at_place(const GridAxis& axis, double place) {
  const double steps = place / kPlacesPerStep;
  const double nearest = std::clamp(std::round(steps), 0.0, double(axis.size() - 1));
  return axis.points[Index(nearest)] + (steps - nearest) * axis.step();
}

double log_chance_of_total(const Tally::Total& total, const OutcomeLaw& law) {
  if (total.shots > 0) return law.log_chance_of_sum(total.shots, total.value);
  const double distance = (total.value - law.mean()) / total.error;
  return -distance * distance / 2 - std::log(total.error * std::sqrt(2 * std::numbers::pi));
}

/// `log_chance` gives that of an outcome. Lowers `life` to the row of any that is forbidden.
double log_chance_of_counts(const Tally& tally, double& life, const auto& log_chance) {
  double sum = 0;
  for (const auto& [outcome, seen] : tally.counts) {
    const double logarithm = log_chance(outcome);
    if (std::isinf(logarithm)) life = std::min(life, double(seen.row));
    sum += seen.count * logarithm;
  }
  return sum;
}

}  // namespace

void Scan::for_each_stop(const Detector& elements, const RealMatrix& points,
                         const TakeChances& take) const {
  Readings readings;
  RealVector chances;
  const auto read = [&](Index column, Index stop, const StateJet& state) {
    elements.read_elements(state, readings);
    chances = resolved_chances(readings);
    take(column, stop, chances);
  };
  if (!times.empty()) return family->follow(points, times, read);
  std::vector<StateJet> states;
  family->evaluate(points, states);
  for (Index column = 0; column < points.cols(); ++column) read(column, 0, states[column]);
}

RealMatrix Scan::chances_at(const RealVector& point) const {
  const Index count = std::ssize(tallies);
  if (is_shifted()) {
    RealMatrix points(point.size(), count);
    for (Index k = 0; k < count; ++k) points.col(k) = point + tallies[k].shift;
    return element_probabilities(*family, points, povm);
  }
  RealMatrix by_stop(povm.size(), stops());
  for_each_stop(povm, point, [&](Index /*column*/, Index stop, const RealVector& chances) {
    by_stop.col(stop) = chances;
  });
  RealMatrix chances(by_stop.rows(), count);
  for (Index k = 0; k < count; ++k) chances.col(k) = by_stop.col(tallies[k].stop);
  return chances;
}

double Observations::rounds() const {
  double sum = 0;
  for (const Scan& scan : scans) {
    for (const Tally& tally : scan.tallies) {
      for (const auto& [outcome, seen] : tally.counts) sum += seen.count;
      if (const auto& total = tally.total)
        sum += total->shots > 0 ? total->shots : std::pow(2 * total->error, -2);
    }
  }
  return sum;
}

double Observations::shifts() const {
  std::size_t most = 1;
  for (const Scan& scan : scans) most = std::max(most, scan.is_shifted() ? scan.tallies.size() : 1);
  return double(most);
}

Observations count_outcomes(StateFamily& family, const Detector& povm,
                            std::span<const int> outcomes, std::span<const double> shifts) {
  const Index unknowns = outcomes.empty() ? 0 : std::ssize(shifts) / std::ssize(outcomes);
  std::map<std::vector<double>, Tally> by_shift;
  std::vector<double> shift(unknowns);
  for (Index round = 0; round < std::ssize(outcomes); ++round) {
    std::ranges::copy(shifts.subspan(round * unknowns, unknowns), shift.begin());
    by_shift[shift].add(outcomes[round], 1, round);
  }
  Scan scan{&family, povm};
  for (auto& [values, tally] : by_shift) {
    tally.shift = RealVector::Map(values.data(), unknowns);
    scan.tallies.push_back(std::move(tally));
  }
  return {{std::move(scan)}, std::ssize(outcomes)};
}

LogLikelihood::LogLikelihood(const Grid& grid, const Observations& seen) : grid_(grid) {
  for (const Scan& scan : seen.scans) {
    Part& part = parts_.emplace_back(Part{&scan});
    part.tallies_by_stop.resize(scan.stops());
    bool has_totals = false;
    for (const Tally& tally : scan.tallies) {
      part.tallies_by_stop[tally.stop].push_back(&tally - scan.tallies.data());
      has_totals |= tally.total.has_value();
      for (const auto& [outcome, count] : tally.counts) {
        if (part.rows.emplace(outcome, std::ssize(part.occurred)).second)
          part.occurred.push_back(outcome);
      }
    }
    if (!has_totals && !part.occurred.empty() && scan.povm.readout().is_ideal())
      part.only = scan.povm.only(part.occurred);
  }
}

Index LogLikelihood::batch() const {
  std::size_t stops = 0;
  for (const Part& part : parts_) stops += part.tallies_by_stop.size();
  return parts_[0].scan->family->batch() * std::max<Index>(1, 16 / Index(stops));
}

std::vector<Index> LogLikelihood::look_up(Part& part, const RealMatrix& points) const {
  const Index unknowns = grid_.unknowns();
  // With one shift no point comes twice.
  const bool remembers = part.scan->tallies.size() > 1;
  if (!remembers) part.known.clear();
  std::vector<Index> starts(points.cols());
  RealMatrix fresh(unknowns, points.cols());
  RealVector place(unknowns);
  std::string key;
  Index count = 0;
  for (Index k = 0; k < points.cols(); ++k) {
    for (Index a = 0; a < unknowns; ++a) {
      const GridAxis& axis = grid_.axes()[a];
      place[a] = std::round((points(a, k) - axis.from()) / axis.step() * kPlacesPerStep);
    }
    const Index next = std::ssize(part.known) + count * std::ssize(part.occurred);
    key.assign(reinterpret_cast<const char*>(place.data()), sizeof(double) * unknowns);
    starts[k] = remembers ? part.starts.try_emplace(key, next).first->second : next;
    if (starts[k] != next) continue;
    for (Index a = 0; a < unknowns; ++a)
      fresh(a, count) = value_at_place(grid_.axes()[a], place[a]);
    ++count;
  }
  if (count == 0) return starts;
  const RealMatrix solved = outcome_probabilities(*part.scan->family, fresh.leftCols(count),
                                                  part.scan->povm, part.occurred);
  for (const double probability : solved.reshaped()) part.known.push_back(std::log(probability));
  return starts;
}

void LogLikelihood::add_shifted(Part& part, const RealMatrix& points, const Sink& sink) {
  const std::vector<Tally>& tallies = part.scan->tallies;
  RealVector terms(points.cols());
  for (Index number = 0; number < std::ssize(tallies); ++number) {
    const Progress step(double(number), double(number + 1), double(tallies.size()));
    const std::vector<Index> starts = look_up(part, points.colwise() + tallies[number].shift);
    for (Index k = 0; k < terms.size(); ++k) {
      terms[k] = log_chance_of_counts(tallies[number], lives_[k], [&](int outcome) {
        return part.known[starts[k] + part.rows.at(outcome)];
      });
    }
    sink(number, 0, terms);
  }
}

void LogLikelihood::add_plain(const Part& part, const RealMatrix& points, Index first,
                              const Sink& sink) {
  const Scan& scan = *part.scan;
  std::vector<Readout> readouts(points.cols());
  for (Index k = 0; k < points.cols(); ++k)
    readouts[k] = scan.povm.readout().at(points.col(k), false);
  RealMatrix terms(points.cols(), scan.tallies.size());
  RealMatrix lives(terms.rows(), terms.cols());
  RealVector reported;
  const auto take = [&](Index k, Index stop, const RealVector& chances) {
    if (!part.only) readouts[k].report(chances, part.occurred, reported);
    const RealVector& own = part.only ? chances : reported;
    for (const Index number : part.tallies_by_stop[stop]) {
      const Tally& tally = scan.tallies[number];
      double& life = lives(k, number) = HUGE_VAL;
      if (tally.total) {
        terms(k, number) = log_chance_of_total(*tally.total, OutcomeLaw(chances, readouts[k]));
        if (std::isinf(terms(k, number))) life = double(tally.total->row);
        continue;
      }
      terms(k, number) = log_chance_of_counts(
          tally, life, [&](int outcome) { return std::log(own[part.rows.at(outcome)]); });
    }
  };
  scan.for_each_stop(part.only ? *part.only : scan.povm, points, take);
  for (Index number = 0; number < terms.cols(); ++number) {
    sink(number, first, terms.col(number));
    lives_.segment(first, terms.rows()) =
        lives_.segment(first, terms.rows()).cwiseMin(lives.col(number));
  }
}

void LogLikelihood::for_each_term(const RealMatrix& points, const Sink& sink) {
  lives_.setConstant(points.cols(), HUGE_VAL);
  Index before = 0;
  const Sink own = [&](Index tally, Index first, const RealVector& terms) {
    sink(before + tally, first, terms);
  };
  for (Part& part : parts_) {
    const auto number = double(&part - parts_.data());
    const Progress scan(number, number + 1, double(parts_.size()));
    const Index batch = part.scan->family->batch();
    if (part.scan->is_shifted()) {
      add_shifted(part, points, own);
    } else if (!part.scan->tallies.empty()) {
      for (Index first = 0; first < points.cols(); first += batch) {
        const Progress step(double(first), double(first + batch), double(points.cols()));
        add_plain(part, points.middleCols(first, std::min(batch, points.cols() - first)), first,
                  own);
      }
    }
    before += std::ssize(part.scan->tallies);
  }
}

RealVector LogLikelihood::at(const RealMatrix& points) {
  RealVector sums = RealVector::Zero(points.cols());
  for_each_term(points, [&](Index /*tally*/, Index first, const RealVector& terms) {
    sums.segment(first, terms.size()) += terms;
  });
  return sums;
}

RealMatrix LogLikelihood::by_tally(const RealMatrix& points) {
  std::size_t count = 0;
  for (const Part& part : parts_) count += part.scan->tallies.size();
  RealMatrix all(count, points.cols());
  for_each_term(points, [&](Index tally, Index first, const RealVector& terms) {
    all.row(tally).segment(first, terms.size()) = terms;
  });
  return all;
}

}  // namespace qestim::detail
