#include "core/design/start_candidates.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "core/design/first_guesses.hpp"

namespace qestim::detail {
namespace {

/// The streams of kGuessStream from this member on are the families', and then the scan's.
constexpr std::uint32_t kFirstFamilyStream = 8;
constexpr std::uint32_t kScanStream = 16;
/// Without a bound, a pulse that is stronger still by this factor would surprise its user.
constexpr double kFarUnbounded = 16;

/// The other parts of the design are the first guess's for an even `variant`, and else random: the
/// guess may be blind.
Point with_pulse(const DesignProblem& problem, Pulse pulse, int variant, Random& random) {
  const DesignSpace& designs = problem.designs();
  Point point = problem.space().guesses.front();
  if (variant % 2 == 1 && designs.stretches().size() > 1) problem.draw(random, 1, point);
  clip(designs.pulse_block().ranges(), pulse);
  designs.encode({{}, std::move(pulse), {}}, point);
  return point;
}

PropagationCost cost_under(const DesignProblem& problem, const RealVector& amplitudes) {
  const Pulse pulse = amplitudes.replicate(1, problem.model().segments);
  const Design first = problem.designs().decode(problem.space().guesses.front());
  // As in one process, so that every back end gets the same starts.
  return propagation_cost(problem.model(), {.method = problem.solver().method},
                          {detail::amplitudes(pulse), &first.probe}, false);
}

RealVector strongest(const std::vector<PulseBlock::Range>& ranges, double far) {
  RealVector amplitudes(ranges.size());
  for (Index c = 0; const PulseBlock::Range& range : ranges) {
    const double most = std::max(-range.bounds.lower, range.bounds.upper);
    const double reach =
        (std::isfinite(most) ? far : std::min(far, kFarUnbounded)) * range.wide_reach;
    amplitudes[c++] = std::min(most, std::abs(range.centre) + reach);
  }
  return amplitudes;
}

}  // namespace

StartCandidates::StartCandidates(const DesignProblem& problem, std::uint64_t seed)
    : problem_(problem),
      block_(problem.designs().pulse_block()),
      seed_(seed),
      guide_(problem.model(), block_.ranges(),
             problem.designs().varied().probe ? Matrix() : problem.designs().fixed().probe.rho),
      bases_{guide_.settings().front().pulse} {}

int StartCandidates::settings() const {
  const int variants = problem_.designs().stretches().size() > 1 ? 2 : 1;
  return variants * static_cast<int>(guide_.settings().size());
}

bool StartCandidates::is_weak() const {
  return std::ranges::all_of(block_.ranges(), [](const PulseBlock::Range& range) {
    return range.wide_reach < range.one_radian;
  });
}

void StartCandidates::add_base(std::span<const double> point) {
  bases_.push_back(problem_.designs().decode_varied(point).pulse);
}

Point StartCandidates::make(Family family, int index) const {
  Random random(seed_, index, kFirstFamilyStream + static_cast<int>(family), kGuessStream);
  const std::vector<PulseBlock::Range>& ranges = block_.ranges();
  const Pulse& base = bases_[random.below(static_cast<int>(bases_.size()))];
  Pulse pulse;
  switch (family) {
    case Family::kSetting: {
      const auto count = static_cast<int>(guide_.settings().size());
      const int variants = settings() / count;
      const auto& [amplitudes, level] = guide_.settings()[index / variants % count];
      Point point = with_pulse(problem_, amplitudes, index % variants, random);
      if (index % variants == 0 && level.size() > 0)
        problem_.designs().encode({{level, {}}, {}, {}}, point);
      return point;
    }
    case Family::kNearBase: {
      const double radians = std::pow(8 * std::numbers::pi, random.uniform());
      pulse = block_.draw_shapes(random, base.cols());
      for (Index c = 0; c < pulse.rows(); ++c) {
        pulse.row(c) *= std::min(radians * ranges[c].one_radian, ranges[c].wide_reach);
      }
      pulse += base;
      break;
    }
    case Family::kDrive:
      pulse = guide_.draw_drive(random);
      if (random.below(3) == 0) pulse += base;
      break;
    case Family::kFewPieces:
      pulse.resize(base.rows(), std::min<Index>(base.cols(), 2 + random.below(4)));
      for (Index c = 0; c < pulse.rows(); ++c) {
        // A little past the bounds, where the best amplitudes often lie.
        for (double& amplitude : pulse.row(c)) {
          amplitude = ranges[c].centre + 1.2 * ranges[c].wide_reach * (2 * random.uniform() - 1);
        }
      }
      pulse = resample(pulse, base.cols());
      break;
  }
  return with_pulse(problem_, std::move(pulse), index, random);
}

AmplitudeScan::AmplitudeScan(DesignProblem& problem, Index segments, std::uint64_t seed, int budget)
    : whole_(problem),
      ranges_(problem.designs().pulse_block().ranges()),
      seed_(seed),
      segments_(segments) {
  if (segments != problem.model().segments) {
    model_ = problem.model().with_grid(1, problem.model().steps);
    twin_ = problem.posed_for(*model_);
    twin_->add_guess(
        twin_->designs().resampled(problem.designs(), problem.space().guesses.front()));
  }
  choose_far_reach();

  constexpr double kPlacesPerFringe = 4;
  double needed = 1;
  for (const PulseBlock::Range& range : ranges_) {
    const double fringes = range.wide_reach / range.one_radian / std::numbers::pi;
    fringes_ = std::max(fringes_, fringes);
    needed *= std::pow(kPlacesPerFringe * (2 + 2 * fringes / double(segments_)), segments_);
  }
  // Scoring a state costs this much however short its propagation. Where the search has very few
  // amplitudes, it is worth a tenth of a second.
  const double overhead = 2e4 + 200 * problem.model().density_entries();
  constexpr double kWholeScanWork = 4e8;
  constexpr double kLeastPlaces = 8;
  constexpr double kMostPlaces = 8192;
  const RealVector amplitudes = strongest(ranges_, 1);
  const double each = cost_under(this->problem(), amplitudes).multiply_adds + overhead;
  const double work = budget * (twin_ ? cost_under(whole_, amplitudes).multiply_adds : each);
  const bool is_whole = !twin_ || problem.designs().pulse_block().size() <= kFewAmplitudes;
  const double afforded = std::max(work, is_whole ? kWholeScanWork : 0) / each;
  size_ = static_cast<int>(
      std::clamp(std::min(afforded, far_ > 1 ? 4 * needed : needed), kLeastPlaces, kMostPlaces));

  // The strides are the inverse powers of the root of x^(n + 1) = x + 1.
  const std::size_t count = ranges_.size() * segments_;
  double root = 2;
  for (int k = 0; k < 60; ++k) root = std::pow(1 + root, 1 / (1.0 + double(count)));
  Random random(seed, 0, kScanStream, kGuessStream);
  for (std::size_t k = 1; k <= count; ++k) {
    strides_.push_back(std::pow(root, -double(k)));
    offsets_.push_back(random.uniform());
  }
}

/// A pulse far stronger than the drift decouples the sensor from it, but may be dear to follow.
void AmplitudeScan::choose_far_reach() {
  constexpr double kMostPhase = 1e5;
  constexpr double kMostCostRatio = 10;
  constexpr double kCheap = 1e6;
  if (strongest(ranges_, 4) == strongest(ranges_, 1)) return;
  const Model& model = whole_.model();
  const double most_phase = model.depends_on_time() ? double(model.steps) : kMostPhase;
  const double usual = cost_under(whole_, strongest(ranges_, 1)).multiply_adds;
  while (strongest(ranges_, 4 * far_) != strongest(ranges_, far_)) {
    const PropagationCost cost = cost_under(whole_, strongest(ranges_, 4 * far_));
    if (!(cost.phase < most_phase && cost.multiply_adds < kMostCostRatio * usual + kCheap)) return;
    far_ *= 4;
  }
}

double AmplitudeScan::neighbourhood(int places, double half_width) const {
  return half_width * std::min(0.5, 4 * std::pow(places, -1 / double(strides_.size())));
}

AmplitudeScan::Place AmplitudeScan::place(int index) const {
  Place place = place_near({Point(strides_.size()), 0}, 1, index);
  place.variant = index;
  return place;
}

AmplitudeScan::Place AmplitudeScan::place_near(const Place& centre, double half_width,
                                               int index) const {
  Place place = centre;
  for (std::size_t k = 0; k < strides_.size(); ++k) {
    const double share = std::fmod(offsets_[k] + index * strides_[k], 1);
    place.position[k] = std::clamp(place.position[k] + half_width * (2 * share - 1), -1.0, 1.0);
  }
  return place;
}

Point AmplitudeScan::point(const Place& place) const {
  Pulse pulse(ranges_.size(), segments_);
  for (Index k = 0; k < pulse.size(); ++k) {
    const PulseBlock::Range& range = ranges_[k / segments_];
    const double position = place.position[k];
    const double room =
        position > 0 ? range.bounds.upper - range.centre : range.centre - range.bounds.lower;
    const double far = std::isfinite(room) ? std::clamp(room / range.wide_reach, 1.0, far_)
                                           : std::min(far_, kFarUnbounded);
    // The last of the way is on the bound itself.
    const double inner = far > 1 ? 0.7 : 0.96;
    const double outward = std::clamp((std::abs(position) - inner) / (0.96 - 0.7), 0.0, 1.0);
    const double size = std::min(1.0, std::abs(position) / inner) * std::pow(far, outward);
    pulse.data()[k] = range.centre + std::copysign(size, position) * range.wide_reach;
  }
  Random random(seed_, place.variant, kScanStream + 1, kGuessStream);
  return with_pulse(problem(), std::move(pulse), place.variant, random);
}

Point AmplitudeScan::whole_point(const Place& place) const {
  return whole_.designs().resampled(problem().designs(), point(place));
}

}  // namespace qestim::detail
