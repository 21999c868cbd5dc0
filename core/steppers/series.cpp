#include "core/steppers/series.hpp"

#include <hwy/aligned_allocator.h>

#include <algorithm>
#include <cmath>

#include "core/kernels/series_kernel.hpp"

namespace qestim::detail {
namespace {

/// Aligned memory that is kept from call to call.
class LaneBuffer {
 public:
  double* hold(std::size_t size) {
    if (size > size_) {
      data_.reset();
      data_ = hwy::AllocateAligned<double>(size);
      size_ = data_ ? size : 0;
      if (!data_) throw std::bad_alloc();
    }
    return data_.get();
  }

 private:
  hwy::AlignedFreeUniquePtr<double[]> data_;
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

class SeriesStepper final : public Stepper {
 public:
  SeriesStepper(std::span<const RealTerm> terms, std::size_t history_bytes, bool is_rough)
      : terms_(terms), packed_(terms), is_rough_(is_rough), history_bytes_(history_bytes) {}

  [[nodiscard]] double cost(const Trajectory& /*run*/, const Workload& workload) const override {
    return is_rough_ ? workload.rough_series_cost() : workload.series_cost();
  }

  [[nodiscard]] double noise(const Workload& workload) const override {
    return is_rough_ ? workload.rough_error() : workload.rounding();
  }

  void forward(std::span<Trajectory* const> runs) override {
    while (!runs.empty()) {
      runs = runs.subspan(begin_batch(runs, false));
      std::vector<Cursor> cursors(batch_.size());
      while (const std::size_t count = fill_drive(cursors, kForwardStretch, false)) {
        series_forward(steps(count, nullptr), state_);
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
  /// Short enough for the drive to stay in the first-level cache.
  static constexpr std::size_t kForwardStretch = 32;

  struct Checkpoint {
    std::vector<Cursor> cursors;
    std::vector<double> state;
  };

  [[nodiscard]] std::size_t state_size() const { return packed_.state_size() * lanes_; }

  [[nodiscard]] std::size_t choose_lanes(std::size_t runs, bool with_gradient) const {
    constexpr std::size_t kMostBytes = std::size_t{2} << 20;
    const std::size_t lanes = vector_lanes();
    // Most of that kernel's work fills the vectors for a lone run too.
    if (packed_.keeps_trace) return 2 * runs <= lanes ? 1 : lanes;
    if (runs == 1 || (packed_.is_qubit() && with_gradient)) return 1;
    return packed_.state_size() * lanes * sizeof(double) > kMostBytes ? 1 : lanes;
  }

  /// Puts the first of `runs` into the lanes, and returns how many it took.
  std::size_t begin_batch(std::span<Trajectory* const> runs, bool with_gradient) {
    lanes_ = choose_lanes(runs.size(), with_gradient);
    batch_ = runs.first(std::min(lanes_, runs.size()));
    scratch_ = scratch_buffer_.hold(series_scratch_size(packed_, lanes_, with_gradient));
    state_ = state_buffer_.hold(state_size());
    load_states();
    return batch_.size();
  }

  void load_states() {
    std::fill_n(state_, state_size(), 0.0);
    for (std::size_t lane = 0; lane < batch_.size(); ++lane) {
      const double* source = batch_[lane]->state.data();
      for (std::size_t i = 0; i < packed_.state_size(); ++i) state_[i * lanes_ + lane] = source[i];
    }
  }

  void unload_states() const {
    for (std::size_t lane = 0; lane < batch_.size(); ++lane) {
      double* target = batch_[lane]->state.data();
      for (std::size_t i = 0; i < packed_.state_size(); ++i) target[i] = state_[i * lanes_ + lane];
    }
  }

  [[nodiscard]] SeriesSteps steps(std::size_t count, double* history) const {
    return {&packed_, is_rough_ ? &rough_series_table() : &series_table(),
            lanes_,   count,
            drive_,   history,
            scratch_};
  }

  /// Writes the next steps of every lane, zero for lanes that have ended. Returns their number.
  std::size_t fill_drive(std::vector<Cursor>& cursors, std::size_t most, bool with_origins) {
    const std::size_t rows = terms_.size() + 1;
    drive_ = drive_buffer_.hold(most * rows * lanes_);
    if (with_origins) origins_.resize(most * lanes_);
    if (fill_in_step(cursors, most, with_origins)) return filled_[0];
    filled_.assign(lanes_, 0);
    for (std::size_t lane = 0; lane < batch_.size(); ++lane) {
      filled_[lane] = fill_lane(*batch_[lane], cursors[lane], most, drive_ + lane,
                                with_origins ? &origins_[lane * most] : nullptr);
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
    for (std::size_t lane = 0; lane < lanes_; ++lane) {
      // Spare lanes repeat the last run's pulse, on a state of zeros.
      gather_amplitudes(*batch_[std::min(lane, batch_.size() - 1)], first, count, drive_ + lane);
    }
    const double* weights = schedule.weights(first).data();
    if (weigh_drive(steps(count, nullptr), weights, drive_) > kMaxStepNorm) return false;
    for (std::size_t lane = 0; lane < batch_.size(); ++lane) {
      cursors[lane].piece += static_cast<Index>(count);
      for (std::size_t step = 0; with_origins && step < count; ++step) {
        origins_[lane * most + step] = {first + static_cast<Index>(step), 1};
      }
    }
    filled_.assign(lanes_, count);
    return true;
  }

  void gather_amplitudes(const Trajectory& run, Index first, std::size_t count,
                         double* drive) const {
    const std::size_t stride = (terms_.size() + 1) * lanes_;
    for (const PackedGenerator::ControlledTerm& controlled : packed_.controlled) {
      run.coefficients.gather_amplitudes(controlled.term, first, count,
                                         drive + controlled.term * lanes_, stride);
    }
  }

  std::size_t fill_lane(const Trajectory& run, Cursor& cursor, std::size_t most, double* drive,
                        StepOrigin* origins) const {
    const std::size_t terms = terms_.size();
    const std::size_t lanes = lanes_;
    const Index pieces = run.coefficients.pieces();
    auto [piece, steps_taken] = cursor;
    std::size_t step = 0;
    for (; step < most && piece < pieces; ++step, drive += (terms + 1) * lanes) {
      double norm = 0;
      for (std::size_t k = 0; k < terms; ++k) {
        const double coefficient = run.coefficients(k, piece);
        drive[k * lanes] = coefficient;
        norm += std::abs(coefficient) * terms_[k].norm;
      }
      drive[terms * lanes] = norm;
      double parts = 1;
      if (norm > kMaxStepNorm) {
        parts = std::ceil(norm / kMaxStepNorm);
        for (std::size_t k = 0; k <= terms; ++k) drive[k * lanes] /= parts;
      }
      if (origins != nullptr) origins[step] = {piece, 1 / parts};
      if (static_cast<double>(++steps_taken) >= parts) {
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
    const std::size_t step_bytes = (state_size() + 2 * terms_.size() * lanes_) * sizeof(double);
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
    double* history = by_pulse ? history_buffer_.hold(stretch * state_size()) : nullptr;
    std::vector<Checkpoint> checkpoints;
    std::vector<Cursor> cursors(batch_.size());
    std::size_t count = 0;
    while (!all_ended(cursors)) {
      checkpoints.push_back({cursors, {state_, state_ + (by_pulse ? state_size() : 0)}});
      count = fill_drive(cursors, stretch, by_pulse);
      series_forward(steps(count, all_ended(cursors) ? history : nullptr), state_);
    }
    unload_states();
    for (Trajectory* run : batch_) to_costate(*run);
    load_states();

    double* sensitivity =
        by_pulse ? sensitivity_buffer_.hold(1 + stretch * packed_.controlled.size() * lanes_)
                 : nullptr;
    // The last stretch is still in the buffers.
    for (bool at_hand = true; !checkpoints.empty(); checkpoints.pop_back(), at_hand = false) {
      if (!at_hand) {
        Checkpoint& checkpoint = checkpoints.back();
        count = fill_drive(checkpoint.cursors, stretch, by_pulse);
        if (by_pulse) series_forward(steps(count, history), checkpoint.state.data());
      }
      series_backward(steps(count, history), state_, sensitivity);
      if (by_pulse) pull_back(sensitivity, stretch);
    }
    unload_states();
  }

  /// Last step first, so that the order of each sum does not depend on the stretches.
  void pull_back(const double* sensitivity, std::size_t stretch) const {
    const std::size_t controlled = packed_.controlled.size();
    for (std::size_t lane = 0; lane < batch_.size(); ++lane) {
      const Coefficients coefficients = batch_[lane]->coefficients;
      if (!coefficients.is_differentiated()) continue;
      for (std::size_t step = filled_[lane]; step-- > 0;) {
        const auto [piece, share] = origins_[lane * stretch + step];
        const double* found = sensitivity + step * controlled * lanes_ + lane;
        for (const PackedGenerator::ControlledTerm& term : packed_.controlled) {
          coefficients.pull_back(term.term, piece, *found, share);
          found += lanes_;
        }
      }
    }
  }

  std::span<const RealTerm> terms_;
  PackedGenerator packed_;
  bool is_rough_;
  std::size_t history_bytes_;

  std::span<Trajectory* const> batch_;
  std::size_t lanes_ = 1;
  double* state_ = nullptr;
  double* drive_ = nullptr;
  double* scratch_ = nullptr;
  /// The steps that each lane has in the drive, and where they come from.
  std::vector<std::size_t> filled_;
  std::vector<StepOrigin> origins_;
  LaneBuffer state_buffer_;
  LaneBuffer drive_buffer_;
  LaneBuffer scratch_buffer_;
  LaneBuffer history_buffer_;
  LaneBuffer sensitivity_buffer_;
};

}  // namespace

std::unique_ptr<Stepper> make_series_stepper(std::span<const RealTerm> terms,
                                             std::size_t history_bytes) {
  return std::make_unique<SeriesStepper>(terms, history_bytes, false);
}

std::unique_ptr<Stepper> make_rough_series_stepper(std::span<const RealTerm> terms,
                                                   std::size_t history_bytes) {
  return std::make_unique<SeriesStepper>(terms, history_bytes, true);
}

}  // namespace qestim::detail
