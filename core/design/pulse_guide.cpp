#include "core/design/pulse_guide.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "core/model/time_features.hpp"
#include "core/numerics/linalg.hpp"
#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

/// Levels are looked at only where many eigendecompositions cost less than the search.
constexpr Index kMostGuidedLevels = 128;
constexpr Index kMostFollowedLevels = 32;
constexpr std::size_t kGuidedTransitions = 4;
constexpr std::size_t kGuidedFrequencies = 6;
constexpr Index kGuidedControls = 4;

/// Tr A'B, without the multiples of the identity, which turn nothing.
Complex traceless_overlap(const SparseMatrix& a, const SparseMatrix& b) {
  Complex overlap = 0;
  Complex trace_a = 0;
  Complex trace_b = 0;
  for (Index row = 0; row < a.rows(); ++row) {
    for (SparseMatrix::InnerIterator entry(a, row); entry; ++entry) {
      overlap += std::conj(entry.value()) * b.coeff(row, entry.col());
    }
    trace_a += a.coeff(row, row);
    trace_b += b.coeff(row, row);
  }
  return overlap - std::conj(trace_a) * trace_b / static_cast<double>(a.rows());
}

/// The least u'Gu + 2b'u within the bounds. Descent by coordinates ends the work that clipping the
/// free solution leaves.
RealVector least_within(const RealMatrix& gram, const RealVector& pull,
                        const std::vector<PulseBlock::Range>& ranges) {
  RealMatrix regular = gram;
  for (Index c = 0; c < gram.rows(); ++c) {
    regular(c, c) = gram(c, c) > 0 ? gram(c, c) * (1 + 1e-10) : 1;
  }
  RealVector u = solve_positive(regular, -pull);
  const auto clip = [&](Index c, double value) {
    u[c] = std::clamp(std::isfinite(value) ? value : 0, ranges[c].bounds.lower,
                      ranges[c].bounds.upper);
    return u[c] != value;
  };
  bool is_clipped = false;
  for (Index c = 0; c < u.size(); ++c) is_clipped = clip(c, u[c]) || is_clipped;
  for (int sweep = 0; sweep < (is_clipped ? 30 : 1); ++sweep) {
    for (Index c = 0; c < u.size(); ++c) {
      if (gram(c, c) > 0) clip(c, u[c] - (gram.col(c).dot(u) + pull[c]) / gram(c, c));
    }
  }
  return u;
}

Complex matrix_element(const Vector& bra, const Matrix& op, const Vector& ket) {
  return adjoint_times(bra, times(op, ket))(0, 0);
}

}  // namespace

PulseGuide::PulseGuide(const Model& model, std::vector<PulseBlock::Range> ranges, Matrix probe)
    : ranges_(std::move(ranges)),
      probe_(std::move(probe)),
      dimension_(model.dimension),
      segments_(model.segments),
      duration_(model.duration) {
  read_terms(model);
  add_setting({least_squares({})});
  if (!signals_.empty()) add_setting({least_squares(signals_)});
  if (dimension_ > kMostGuidedLevels) return;

  steady_.assign(1 + ranges_.size(), Matrix::Zero(dimension_, dimension_));
  std::vector<Matrix> drives(ranges_.size(), steady_.front());
  for (const Term& term : terms_) {
    const Complex mean = term.factors.mean();
    const double size = term.factors.cwiseAbs().mean();
    // What is left of a wave's mean is the error of the samples.
    if (std::abs(mean) > 0.1 * size) steady_[1 + term.control] += mean * Matrix(term.matrix);
    if (term.control == kNoControl) continue;
    drives[term.control] += size * ranges_[term.control].reach * Matrix(term.matrix);
  }
  driven_ = transitions(RealVector::Zero(std::ssize(ranges_)), drives);
  add_matched_settings();
}

void PulseGuide::read_terms(const Model& model) {
  const std::vector<TimeFunction> functions = model.time_functions();
  if (!functions.empty()) {
    constexpr double kMostTimes = 8192;
    constexpr double kMostProducts = 1e7;
    const double wanted =
        std::min({kMostTimes, kMostProducts / std::pow(functions.size(), 2),
                  64 + 16 * calm_stretch_count(functions, duration_) + 4.0 * double(segments_)});
    const int each = std::max(1, static_cast<int>(wanted / double(segments_)));
    // One time in each equal part of a segment, at a place that follows no period.
    const std::vector<double> places = sample_times(1, int(segments_) * each);
    for (const double place : places) {
      const double part = double(times_.size()) + (each == 1 ? 0.5 : place);
      times_.push_back(duration_ * part / double(places.size()));
    }
  }
  std::vector signals(model.unknowns.size(), SparseMatrix(dimension_, dimension_));
  // How much of each unknown's signal a function carries.
  std::vector<std::pair<TimeFunction, std::vector<double>>> carriers;
  const auto read = [&](const TimedOperator& op, Index control) {
    for (const auto& [function, held] : op.terms) {
      const SparseJet matrix = held.whole();
      Vector factors = Vector::Ones(function ? std::ssize(times_) : 1);
      std::vector<double> slopes(signals.size());
      for (Index k = 0; function && k < factors.size(); ++k) {
        const ScalarJet jet = function(times_[k]);
        factors[k] = jet.value;
        for (std::size_t a = 0; a < slopes.size(); ++a) slopes[a] += std::abs(jet.derivatives[a]);
      }
      const double size = factors.cwiseAbs().sum() / double(factors.size());
      std::vector<double> shares(signals.size());
      for (std::size_t a = 0; control == kNoControl && a < signals.size(); ++a) {
        SparseMatrix part = size * matrix.derivatives[a];
        part += slopes[a] / double(factors.size()) * matrix.value;
        shares[a] = traceless_overlap(part, part).real();
        signals[a] += part;
      }
      if (function) carriers.emplace_back(function, std::move(shares));
      terms_.push_back({control, matrix.value, std::move(factors)});
    }
  };
  model.for_each_term({read, [](const Decay&) {}, [](const TimedOperator&, double) {}});
  std::vector<std::pair<double, TimeFunction>> ranked;
  ranked.reserve(functions.size() + signals.size() * carriers.size());
  for (const TimeFunction& function : functions) ranked.emplace_back(0, function);
  for (std::size_t a = 0; a < signals.size(); ++a) {
    const double square = traceless_overlap(signals[a], signals[a]).real();
    if (!(square > 0)) continue;
    signals_.emplace_back(1 / std::sqrt(square) * signals[a]);
    for (const auto& [function, shares] : carriers)
      ranked.emplace_back(-shares[a] / square, function);
  }
  std::ranges::stable_sort(ranked, {}, [](const auto& entry) { return entry.first; });
  for (const auto& [rank, function] : ranked) {
    for (const double frequency : function->waves().frequencies) {
      const bool is_new = std::ranges::count(frequencies_, std::abs(frequency)) == 0;
      if (is_new && frequency != 0) frequencies_.push_back(std::abs(frequency));
    }
  }
}

/// Of the Hamiltonian, or of its commutators with `signals` if there are any.
Pulse PulseGuide::least_squares(const std::vector<SparseMatrix>& signals) const {
  const Index count = std::ssize(terms_);
  Matrix overlaps = Matrix::Zero(count, count);
  for (std::size_t a = 0; a < std::max<std::size_t>(1, signals.size()); ++a) {
    std::vector<SparseMatrix> parts;
    for (const Term& term : terms_) {
      parts.push_back(signals.empty() ? term.matrix : SparseMatrix(term.matrix * signals[a]));
      if (!signals.empty()) parts.back() -= SparseMatrix(signals[a] * term.matrix);
    }
    for (Index j = 0; j < count; ++j) {
      if (terms_[j].control == kNoControl) continue;
      for (Index k = 0; k < count; ++k) overlaps(j, k) += traceless_overlap(parts[j], parts[k]);
    }
  }
  const Index controls = std::ssize(ranges_);
  const Index each = std::max<Index>(1, std::ssize(times_) / segments_);
  Pulse pulse(controls, times_.empty() ? 1 : segments_);
  for (Index segment = 0; segment < pulse.cols(); ++segment) {
    // The drift's column comes first.
    RealMatrix sums = RealMatrix::Zero(controls, 1 + controls);
    for (Index time = segment * each; time < (segment + 1) * each; ++time) {
      for (Index j = 0; j < count; ++j) {
        for (Index k = 0; k < count && terms_[j].control != kNoControl; ++k) {
          sums(terms_[j].control, 1 + terms_[k].control) +=
              (std::conj(terms_[j].factor(time)) * terms_[k].factor(time) * overlaps(j, k)).real();
        }
      }
    }
    pulse.col(segment) = least_within(sums.rightCols(controls), sums.col(0), ranges_);
  }
  return resample(pulse, segments_);
}

void PulseGuide::add_setting(Setting setting) {
  Pulse& pulse = setting.pulse;
  clip(ranges_, pulse);
  const auto is_same = [&](const Setting& other) {
    for (Index c = 0; c < pulse.rows(); ++c) {
      const double distance = (pulse.row(c) - other.pulse.row(c)).cwiseAbs().maxCoeff();
      if (distance > 1e-3 * ranges_[c].one_radian) return false;
    }
    return true;
  };
  if (std::ranges::none_of(settings_, is_same)) settings_.push_back(std::move(setting));
}

Matrix PulseGuide::steady_hamiltonian(const RealVector& amplitudes) const {
  Matrix sum = steady_.front();
  for (Index c = 0; c < amplitudes.size(); ++c) sum += amplitudes[c] * steady_[1 + c];
  return sum;
}

/// The few that `couplings` drive hardest, of those that the probe has a share in.
std::vector<PulseGuide::Transition> PulseGuide::transitions(
    const RealVector& amplitudes, const std::vector<Matrix>& couplings) const {
  const auto [energies, kets] = hermitian_spectrum(steady_hamiltonian(amplitudes));
  // A pulse can fill any level, so none counts for nothing.
  RealVector shares = RealVector::Constant(dimension_, 0.05 / double(dimension_));
  if (probe_.cols() == 1) shares += adjoint_times(kets, probe_).cwiseAbs2();
  if (probe_.cols() > 1) shares += adjoint_times(kets, times(probe_, kets)).diagonal().real();
  RealMatrix strengths = RealMatrix::Zero(dimension_, dimension_);
  for (const Matrix& op : couplings) strengths += adjoint_times(kets, times(op, kets)).cwiseAbs2();

  std::vector<Transition> found;
  for (Index n = 1; n < dimension_; ++n) {
    for (Index m = 0; m < n; ++m) {
      const double weight = (shares[m] + shares[n]) * (strengths(m, n) + strengths(n, m));
      const auto place = std::ranges::find_if(
          found, [&](const Transition& other) { return other.weight < weight; });
      if (!(weight > 0) || std::size_t(place - found.begin()) == kGuidedTransitions) continue;
      found.insert(place, {weight, energies[n] - energies[m], kets.col(m), kets.col(n)});
      if (found.size() > kGuidedTransitions) found.pop_back();
    }
  }
  std::erase_if(found, [top = found.empty() ? 0 : found.front().weight](const Transition& pair) {
    return pair.weight < 1e-12 * top;
  });
  return found;
}

/// The two levels are followed by their overlap, so the gap changes sign where they cross.
PulseGuide::Setting PulseGuide::match(RealVector amplitudes, Transition pair, double gap) const {
  const auto setting = [&] { return Setting{amplitudes.replicate(1, segments_), pair.lower}; };
  Setting best = setting();
  double least = HUGE_VAL;
  for (int step = 0; step < 8; ++step) {
    const double miss = gap - pair.frequency;
    if (std::abs(miss) < least) {
      least = std::abs(miss);
      best = setting();
    }
    if (least * duration_ < 1e-4) break;
    // The shortest move that closes the gap, by those controls that are free to make it.
    RealVector move(amplitudes.size());
    double pace = 0;
    for (Index c = 0; c < move.size(); ++c) {
      const double slope = (matrix_element(pair.upper, steady_[1 + c], pair.upper) -
                            matrix_element(pair.lower, steady_[1 + c], pair.lower))
                               .real();
      const auto& [lower, upper] = ranges_[c].bounds;
      const bool is_held = amplitudes[c] == (slope * miss > 0 ? upper : lower);
      move[c] = is_held ? 0 : slope * std::pow(ranges_[c].wide_reach, 2);
      pace += slope * move[c];
    }
    if (!(pace > 0)) break;
    for (Index c = 0; c < move.size(); ++c) {
      amplitudes[c] = ranges_[c].within_wide_reach(amplitudes[c] + miss / pace * move[c]);
    }
    if (dimension_ > kMostFollowedLevels) return setting();
    const auto [energies, kets] = hermitian_spectrum(steady_hamiltonian(amplitudes));
    Index m = 0;
    Index n = 0;
    RealVector overlaps = adjoint_times(kets, pair.lower).cwiseAbs2();
    overlaps.maxCoeff(&m);
    overlaps = adjoint_times(kets, pair.upper).cwiseAbs2();
    overlaps[m] = -1;
    overlaps.maxCoeff(&n);
    pair = {0, energies[n] - energies[m], kets.col(m), kets.col(n)};
  }
  return best;
}

void PulseGuide::add_matched_settings() {
  const RealVector cancelling = settings_.front().pulse.rowwise().mean();
  const Pulse ripple = settings_.front().pulse.colwise() - cancelling;
  std::vector<RealVector> bases{cancelling, cancelling};
  for (Index c = 0; c < cancelling.size(); ++c) bases.back()[c] = ranges_[c].within_wide_reach(0);
  // Where the drift is cancelled, it is a control that sets the levels.
  const Index leading = dimension_ > kMostFollowedLevels ? 0 : kGuidedControls;
  for (Index c = 0; c < std::min(cancelling.size(), leading); ++c) {
    for (const double share : {-0.5, 0.5}) {
      bases.push_back(cancelling);
      bases.back()[c] = ranges_[c].within_wide_reach(cancelling[c] + share * ranges_[c].wide_reach);
    }
  }
  std::vector<double> gaps{0};
  for (std::size_t k = 0; k < std::min(kGuidedFrequencies, frequencies_.size()); ++k) {
    gaps.insert(gaps.end(), {frequencies_[k], -frequencies_[k]});
  }
  const std::vector<Matrix> signals(signals_.begin(), signals_.end());
  for (const RealVector& base : bases) {
    for (const Transition& pair : transitions(base, signals)) {
      for (const double gap : gaps) {
        const Setting constant = match(base, pair, gap);
        add_setting(constant);
        if (!times_.empty()) add_setting({constant.pulse + ripple, constant.level});
      }
    }
  }
}

/// Entry (c, s) is the mean over segment s of <upper|C_c(t)|lower> exp(i frequency t). Without a
/// pair of levels, it is that of the exponential alone.
Matrix PulseGuide::coupling_by_segment(const Transition* pair, double frequency) const {
  const double length = duration_ / double(segments_);
  const double half_turn = frequency * length / 2;
  const double sinc = half_turn == 0 ? 1 : std::sin(half_turn) / half_turn;
  Vector wave(segments_);
  for (Index s = 0; s < segments_; ++s)
    wave[s] = sinc * std::polar(1.0, half_turn * double(2 * s + 1));
  if (pair == nullptr) return wave.transpose().replicate(std::ssize(ranges_), 1);

  Matrix coupling = Matrix::Zero(std::ssize(ranges_), segments_);
  for (const Term& term : terms_) {
    if (term.control == kNoControl) continue;
    const Complex element = matrix_element(pair->upper, Matrix(term.matrix), pair->lower);
    if (term.factors.size() == 1) {
      coupling.row(term.control) += element * term.factors[0] * wave.transpose();
      continue;
    }
    const Index each = term.factors.size() / segments_;
    for (Index k = 0; k < term.factors.size(); ++k) {
      coupling(term.control, k / each) +=
          element * term.factors[k] * std::polar(1 / double(each), frequency * times_[k]);
    }
  }
  return coupling;
}

Pulse PulseGuide::draw_drive(Random& random) const {
  Pulse pulse = Pulse::Zero(std::ssize(ranges_), segments_);
  if (driven_.empty() && frequencies_.empty()) return pulse;
  // The earlier of two draws favours the stronger transitions.
  const auto pick = [&](std::size_t count) {
    const int first = random.below(int(count));
    return std::min(first, random.below(int(count)));
  };
  const Transition* const pair = driven_.empty() ? nullptr : &driven_[pick(driven_.size())];
  const double own = pair != nullptr ? pair->frequency : 0;
  const double signal = frequencies_.empty() ? 0 : frequencies_[pick(frequencies_.size())];
  const std::array choices{own, own, own + signal, own - signal, signal > 0 ? signal : own};
  const double frequency = choices.at(random.below(choices.size()));

  // All controls in step make a rotating field; one alone may also modulate the levels.
  const bool is_lone = pair == nullptr || random.below(3) == 0;
  const Matrix coupling = coupling_by_segment(is_lone ? nullptr : pair, frequency);
  const Complex phase = std::polar(1.0, 2 * std::numbers::pi * random.uniform());
  const Index lone = random.below(int(pulse.rows()));
  double peak = 0;
  double radians = 0;
  Complex rabi = 0;
  for (Index c = 0; c < pulse.rows(); ++c) {
    if (is_lone && c != lone) continue;
    const PulseBlock::Range& range = ranges_[c];
    pulse.row(c) = (phase * coupling.row(c)).real() * (range.reach * range.reach);
    peak = std::max(peak, pulse.row(c).cwiseAbs().maxCoeff() / range.wide_reach);
    radians = std::max(radians, pulse.row(c).cwiseAbs().maxCoeff() / range.one_radian);
    rabi += 2.0 * coupling.row(c).cwiseProduct(pulse.row(c).cast<Complex>()).mean();
  }
  if (!(peak > 0)) return pulse;
  // A Rabi frequency can itself be resonant with the signal (Hartmann and Hahn).
  const double locking = std::abs(random.below(2) == 0 ? signal : own - signal);
  const bool is_locked = !is_lone && signal > 0 && frequency == own && random.below(2) == 0;
  const double weakest = std::min(1 / radians, 1 / peak);
  const double strength = is_locked ? locking / std::abs(rabi)
                                    : weakest * std::pow(1.5 / peak / weakest, random.uniform());
  return std::min(strength, 1.5 / peak) * pulse;
}

}  // namespace qestim::detail
