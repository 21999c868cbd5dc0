#include "core/steppers/series.hpp"

#include <hwy/aligned_allocator.h>

#include <algorithm>
#include <cmath>
#include <optional>
#include <variant>

#include "core/kernels/drive_kernel.hpp"
#include "core/kernels/flush_to_zero.hpp"
#include "core/numerics/progress.hpp"
#include "core/steppers/scaled_terms.hpp"

namespace qestim::detail {
namespace {

/// Aligned memory that is kept from call to call.
template <class Real>
class LaneBuffer {
 public:
  Real* hold(std::size_t size) {
    if (size > size_) {
      data_.reset();
      data_ = hwy::AllocateAligned<Real>(size);
      size_ = data_ ? size : 0;
      if (!data_) throw std::bad_alloc();
    }
    return data_.get();
  }

 private:
  hwy::AlignedFreeUniquePtr<Real[]> data_;
  std::size_t size_ = 0;
};

/// A run's place in its schedule. A piece too strong for one series is split into equal steps,
/// so the lanes of a batch can be at different pieces.
struct Cursor {
  Index piece = 0;
  Index steps_taken = 0;

  bool operator==(const Cursor&) const = default;
};

/// The piece that a step belongs to, and its share of it.
struct StepOrigin {
  Index piece;
  double share;
};

template <class Real>
class SeriesStepper final : public Stepper {
 public:
  SeriesStepper(std::span<const RealTerm> terms, std::size_t history_bytes)
      : terms_(terms), scaled_(terms, kIsRough), history_bytes_(history_bytes) {}

  [[nodiscard]] double cost(const Trajectory& /*run*/, const Workload& workload) const override {
    return kIsRough ? workload.rough_series_cost() : workload.series_cost();
  }

  [[nodiscard]] double noise(const Workload& workload) const override {
    return kIsRough ? workload.rough_error() : workload.rounding();
  }

  void forward(std::span<Trajectory* const> runs) override {
    while (!runs.empty()) {
      runs = runs.subspan(begin_batch(runs, false));
      [[maybe_unused]] const Underflow underflow;
      std::vector<Cursor> cursors(batch_.size());
      while (const std::size_t count = fill_drive(cursors, kForwardStretch, false)) {
        passes_.forward(steps(count, nullptr), state_);
        Progress::reach(double(cursors[0].piece) / double(batch_[0]->coefficients.pieces()));
      }
      unload_states();
    }
  }

  void differentiate(std::span<Trajectory* const> runs, const ToCostate& to_costate) override {
    while (!runs.empty()) {
      runs = runs.subspan(begin_batch(runs, true));
      differentiate_batch(to_costate);
    }
  }

 private:
  static constexpr bool kIsRough = std::is_same_v<Real, float>;
  using Underflow = std::conditional_t<kIsRough, FlushToZero, std::monostate>;
  /// Short enough for the drive to stay in the first-level cache.
  static constexpr std::size_t kForwardStretch = 64;

  struct Checkpoint {
    std::vector<Cursor> cursors;
    std::vector<Real> state;
  };

  struct Lane {
    /// On the way back, `scales.orders` are those of the costate.
    RunScales scales;
    double costate_scale = 1;
  };

  [[nodiscard]] std::size_t state_size() const { return packed_->state_size() * lanes_; }

  [[nodiscard]] std::size_t choose_lanes(std::size_t runs) const {
    constexpr std::size_t kMostBytes = std::size_t{2} << 20;
    const std::size_t lanes = routines_.lanes;
    // The runs that take less time one by one, in kernels that fill the vectors for a lone run too.
    const std::size_t few = packed_->keeps_trace      ? 4
                            : packed_->has_jet_code() ? packed_->orders - 1
                                                      : 1;
    if (runs <= std::min(few, lanes / 2)) return 1;
    return packed_->state_size() * lanes * sizeof(Real) > kMostBytes ? 1 : lanes;
  }

  /// Puts the first of `runs` into the lanes, and returns how many it took.
  std::size_t begin_batch(std::span<Trajectory* const> runs, bool with_gradient) {
    if (!packed_) packed_.emplace(scaled_.parts());
    routines_ = drive_routines<Real>();
    lanes_ = choose_lanes(runs.size());
    passes_ = series_passes<Real>(*packed_, lanes_);
    batch_ = runs.first(std::min(lanes_, runs.size()));
    scratch_ = scratch_buffer_.hold(series_scratch_size<Real>(*packed_, lanes_, with_gradient));
    state_ = state_buffer_.hold(state_size());
    members_.resize(routines_.lanes);
    for (std::size_t lane = 0; lane < batch_.size(); ++lane) {
      scaled_.choose_scales(*batch_[lane], members_[lane].scales);
    }
    load_states();
    return batch_.size();
  }

  void load_states() {
    std::fill_n(state_, state_size(), Real{0});
    for (std::size_t lane = 0; lane < batch_.size(); ++lane) {
      const double* source = batch_[lane]->state.data();
      for (std::size_t order = 0; order < packed_->orders; ++order) {
        const double scale = members_[lane].scales.orders[order];
        for (std::size_t i = order; i < packed_->state_size(); i += packed_->orders) {
          state_[i * lanes_ + lane] = Real(scale * source[i]);
        }
      }
    }
  }

  void unload_states() const {
    for (std::size_t lane = 0; lane < batch_.size(); ++lane) {
      double* target = batch_[lane]->state.data();
      for (std::size_t order = 0; order < packed_->orders; ++order) {
        const double unit = 1 / members_[lane].scales.orders[order];
        for (std::size_t i = order; i < packed_->state_size(); i += packed_->orders) {
          target[i] = unit * state_[i * lanes_ + lane];
        }
      }
    }
  }

  void load_costates() {
    for (std::size_t lane = 0; lane < batch_.size(); ++lane) {
      auto& [scales, costate_scale] = members_[lane];
      costate_scale = scaled_.costate_scale(batch_[lane]->state, scales);
      for (double& scale : scales.orders) scale = costate_scale / scale;
    }
    load_states();
  }

  [[nodiscard]] SeriesSteps<Real> steps(std::size_t count, Real* history) const {
    return {&*packed_, lanes_, count, drive_, history, scratch_};
  }

  /// Writes the next steps of every lane, zero for lanes that have ended. Returns their number.
  std::size_t fill_drive(std::vector<Cursor>& cursors, std::size_t most, bool with_origins) {
    const std::size_t rows = packed_->terms + 1;
    drive_ = drive_buffer_.hold(most * rows * lanes_);
    if (with_origins) origins_.resize(most * lanes_);
    if (fill_in_step(cursors, most, with_origins)) return filled_[0];
    filled_.assign(lanes_, 0);
    for (std::size_t lane = 0; lane < batch_.size(); ++lane) {
      filled_[lane] =
          fill_lane(lane, cursors[lane], most, with_origins ? &origins_[lane * most] : nullptr);
    }
    const std::size_t count = std::ranges::max(filled_);
    for (std::size_t lane = 0; lane < lanes_; ++lane) {
      for (std::size_t i = filled_[lane] * rows; i < count * rows; ++i) {
        drive_[i * lanes_ + lane] = 0;
      }
    }
    return count;
  }

  /// The usual case, by vector arithmetic: all runs are at one piece of one schedule, and each
  /// piece is one step. Returns false, with the cursors unmoved, where that is not so.
  bool fill_in_step(std::vector<Cursor>& cursors, std::size_t most, bool with_origins) {
    const Schedule& schedule = batch_[0]->coefficients.schedule();
    const Index first = cursors[0].piece;
    const auto count = std::min<std::size_t>(most, schedule.pieces() - first);
    for (std::size_t lane = 0; lane < batch_.size(); ++lane) {
      if (&batch_[lane]->coefficients.schedule() != &schedule || cursors[lane] != Cursor{first, 0})
        return false;
    }
    if (count > 0 && weigh(schedule, first, count) > kMaxStepNorm) return false;
    for (std::size_t lane = 0; lane < batch_.size(); ++lane) {
      cursors[lane].piece += static_cast<Index>(count);
      for (std::size_t step = 0; with_origins && step < count; ++step) {
        origins_[lane * most + step] = {first + static_cast<Index>(step), 1};
      }
    }
    filled_.assign(lanes_, count);
    return true;
  }

  /// Returns the largest norm.
  Real weigh(const Schedule& schedule, Index first, std::size_t count) {
    const std::span<const Index> segments = schedule.segments_of_pieces().subspan(first, count);
    const std::size_t crossed = segments.back() - segments.front() + 1;
    Real* amplitudes = amplitude_buffer_.hold(packed_->terms * crossed * lanes_);
    sources_.resize(lanes_);
    ones_.resize(std::max(ones_.size(), crossed), 1);
    drive_terms_.resize(packed_->terms);
    for (std::size_t part = 0; part < packed_->terms; ++part) {
      const std::size_t term = scaled_.term_of(part);
      const bool is_controlled = packed_->term_list[part].is_controlled;
      for (std::size_t lane = 0; lane < lanes_; ++lane) {
        // Spare lanes repeat the last run's pulse, on a state of zeros.
        const std::size_t run = std::min(lane, batch_.size() - 1);
        const Coefficients& own = batch_[run]->coefficients;
        sources_[lane] = {
            own.is_controlled(term) ? own.amplitudes(term) + segments.front() : ones_.data(),
            members_[run].scales.amplitudes[part] * own.factor(term)};
      }
      drive_terms_[part] = {{&schedule.weights(first)[term], members_[0].scales.weights[part]},
                            terms_.size(),
                            amplitudes};
      const std::size_t held = is_controlled ? crossed : 1;
      routines_.gather(sources_, held, amplitudes);
      amplitudes += held * lanes_;
    }
    return routines_.weigh(steps(count, nullptr), drive_terms_.data(), segments.data(), drive_);
  }

  /// With the arithmetic of `weigh`.
  std::size_t fill_lane(std::size_t lane, Cursor& cursor, std::size_t most,
                        StepOrigin* origins) const {
    const Coefficients coefficients = batch_[lane]->coefficients;
    const Schedule& schedule = coefficients.schedule();
    const RunScales& scales = members_[lane].scales;
    const std::size_t parts = packed_->terms;
    const std::size_t lanes = lanes_;
    Real* drive = drive_ + lane;
    auto [piece, steps_taken] = cursor;
    std::size_t step = 0;
    for (; step < most && piece < schedule.pieces(); ++step, drive += (parts + 1) * lanes) {
      Real norm = 0;
      for (std::size_t k = 0; k < parts; ++k) {
        const std::size_t term = scaled_.term_of(k);
        const double amplitude = coefficients.amplitude(term, schedule.segment(piece));
        const Real coefficient = Real(scales.weights[k] * schedule.weights(piece)[term]) *
                                 Real(scales.amplitudes[k] * amplitude);
        drive[k * lanes] = coefficient;
        norm += std::abs(coefficient) * packed_->term_list[k].norm.template as<Real>()[0];
      }
      drive[parts * lanes] = norm;
      double splits = 1;
      if (norm > kMaxStepNorm) {
        splits = std::ceil(norm / kMaxStepNorm);
        for (std::size_t k = 0; k <= parts; ++k) drive[k * lanes] /= Real(splits);
      }
      if (origins != nullptr) origins[step] = {piece, 1 / splits};
      if (static_cast<double>(++steps_taken) >= splits) {
        ++piece;
        steps_taken = 0;
      }
    }
    cursor = {piece, steps_taken};
    return step;
  }

  /// The steps whose states are kept at once: all if they fit, and never so few that the
  /// checkpoints between stretches would take more room than a stretch.
  [[nodiscard]] std::size_t stretch_length() const {
    double most_steps = 1;
    for (const Trajectory* run : batch_) {
      const double splits = phase_bound(*run, terms_) / kMaxStepNorm;
      most_steps = std::max(most_steps, static_cast<double>(run->coefficients.pieces()) + splits);
    }
    const std::size_t step_bytes = (state_size() + 2 * packed_->terms * lanes_) * sizeof(Real);
    const std::size_t fitting = history_bytes_ / step_bytes;
    return static_cast<std::size_t>(
        std::ceil(std::clamp(static_cast<double>(fitting), std::sqrt(most_steps), most_steps)));
  }

  [[nodiscard]] bool all_ended(const std::vector<Cursor>& cursors) const {
    for (std::size_t lane = 0; lane < batch_.size(); ++lane) {
      if (cursors[lane].piece < batch_[lane]->coefficients.pieces()) return false;
    }
    return true;
  }

  void differentiate_batch(const ToCostate& to_costate) {
    const bool by_pulse = std::ranges::any_of(
        batch_, [](const Trajectory* run) { return run->coefficients.is_differentiated(); });
    const std::size_t stretch = by_pulse ? stretch_length() : kForwardStretch;
    Real* history = by_pulse ? history_buffer_.hold(stretch * state_size()) : nullptr;
    std::vector<Checkpoint> checkpoints;
    std::vector<Cursor> cursors(batch_.size());
    std::size_t count = 0;
    while (!all_ended(cursors)) {
      [[maybe_unused]] const Underflow underflow;
      checkpoints.push_back({cursors, {state_, state_ + (by_pulse ? state_size() : 0)}});
      count = fill_drive(cursors, stretch, by_pulse);
      passes_.forward(steps(count, all_ended(cursors) ? history : nullptr), state_);
    }
    unload_states();
    for (Trajectory* run : batch_) to_costate(*run);
    load_costates();

    [[maybe_unused]] const Underflow underflow;
    Real* sensitivity =
        by_pulse ? sensitivity_buffer_.hold(1 + stretch * packed_->controlled.size() * lanes_)
                 : nullptr;
    // The last stretch is still in the buffers.
    for (bool at_hand = true; !checkpoints.empty(); checkpoints.pop_back(), at_hand = false) {
      if (!at_hand) {
        Checkpoint& checkpoint = checkpoints.back();
        count = fill_drive(checkpoint.cursors, stretch, by_pulse);
        if (by_pulse) passes_.forward(steps(count, history), checkpoint.state.data());
      }
      passes_.backward(steps(count, history), state_, sensitivity);
      if (by_pulse) pull_back(sensitivity, stretch);
    }
    unload_states();
  }

  /// Last step first, so that the order of each sum does not depend on the stretches.
  void pull_back(const Real* sensitivity, std::size_t stretch) {
    const std::size_t lanes = lanes_;
    for (std::size_t lane = 0; lane < batch_.size(); ++lane) {
      const Coefficients coefficients = batch_[lane]->coefficients;
      if (!coefficients.is_differentiated()) continue;
      const auto& [scales, costate_scale] = members_[lane];
      routes_.clear();
      for (const PackedGenerator::ControlledTerm& controlled : packed_->controlled) {
        const std::size_t part = controlled.term;
        routes_.emplace_back(coefficients.route(scaled_.term_of(part)),
                             scales.weights[part] * scales.amplitudes[part] / costate_scale);
      }
      for (std::size_t step = filled_[lane]; step-- > 0;) {
        const auto [piece, share] = origins_[lane * stretch + step];
        const Real* found = sensitivity + step * routes_.size() * lanes + lane;
        for (const auto& [route, unit] : routes_) {
          coefficients.pull_back(route, piece, unit * *found, share);
          found += lanes;
        }
      }
    }
  }

  std::span<const RealTerm> terms_;
  ScaledTerms scaled_;
  /// Built for the first run, as another stepper may take them all.
  std::optional<PackedGenerator> packed_;
  std::size_t history_bytes_;

  DriveRoutines<Real> routines_{};
  SeriesPasses<Real> passes_{};
  std::span<Trajectory* const> batch_;
  std::size_t lanes_ = 1;
  std::vector<Lane> members_;
  std::vector<ScaledNumbers> sources_;
  /// The amplitudes of a term without a control.
  std::vector<double> ones_;
  std::vector<DriveTerm<Real>> drive_terms_;
  /// Of each controlled part, with the factor that undoes the scales.
  std::vector<std::pair<Coefficients::Route, double>> routes_;
  Real* state_ = nullptr;
  Real* drive_ = nullptr;
  Real* scratch_ = nullptr;
  /// The steps that each lane has in the drive, and where they come from.
  std::vector<std::size_t> filled_;
  std::vector<StepOrigin> origins_;
  LaneBuffer<Real> state_buffer_;
  LaneBuffer<Real> drive_buffer_;
  LaneBuffer<Real> amplitude_buffer_;
  LaneBuffer<Real> scratch_buffer_;
  LaneBuffer<Real> history_buffer_;
  LaneBuffer<Real> sensitivity_buffer_;
};

}  // namespace

std::unique_ptr<Stepper> make_series_stepper(std::span<const RealTerm> terms,
                                             std::size_t history_bytes) {
  return std::make_unique<SeriesStepper<double>>(terms, history_bytes);
}

std::unique_ptr<Stepper> make_rough_series_stepper(std::span<const RealTerm> terms,
                                                   std::size_t history_bytes) {
  return std::make_unique<SeriesStepper<float>>(terms, history_bytes);
}

}  // namespace qestim::detail
