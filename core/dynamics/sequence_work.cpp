#include "core/dynamics/sequence_work.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/model/scales.hpp"
#include "core/noise/toggling_frame.hpp"
#include "core/sequences/block_maps.hpp"

namespace qestim::detail {
namespace {

/// The time that is walked in one turn of a block, and the waits and the gates on that way.
Eigen::Array3d walked(const Model& model, const Layout& layout, bool is_adaptive,
                      bool with_gradient) {
  const Sequence& sequence = *model.sequence;
  std::vector<Eigen::Array3d> blocks;
  for (const SequenceOrder::Block& items : sequence.order().blocks) {
    Eigen::Array3d sum = Eigen::Array3d::Zero();
    for (const SequenceItem& item : items) {
      if (item.kind == SequenceItem::Kind::kWait)
        sum += Eigen::Array3d(sequence.waits()[item.which], 1, 0);
      if (item.kind == SequenceItem::Kind::kGate) sum[2] += 1;
      if (item.kind != SequenceItem::Kind::kRepeat) continue;
      const MapPlan map = plan_map(model, layout, is_adaptive, item);
      const bool is_mapped = map.is_timeless || (map.turns > 0 && !with_gradient);
      sum += double(is_mapped ? std::min(item.count, map.turns * layout.size()) : item.count) *
             blocks[item.which];
    }
    blocks.push_back(sum);
  }
  return blocks.back();
}

}  // namespace

SequenceWork::SequenceWork(const Model& model, const SolverOptions& options, const Layout& layout,
                           std::span<const double> pulse, bool with_gradient) {
  const auto numbers = static_cast<double>(layout.size() * (1 + layout.unknowns));
  if (model.sequence) {
    const Eigen::Array3d way =
        walked(model, layout, options.method == SolverOptions::Method::kOde, with_gradient);
    share = model.evolves() ? way[0] / model.duration : 0;
    waits = way[1];
    multiply_adds = kPlanningWork * waits + (300 + 20 * numbers) * way[2];
    for (const auto& gate : model.sequence->gates()) {
      for (const SparseJet& op : gate->operators) {
        bytes += (layout.ket ? 100 : 60) * double(op.value.nonZeros() + layout.dimension);
      }
    }
    if (with_gradient) bytes += std::min(1.6e7 + 64 * numbers, 8 * numbers * (waits + way[2]));
    method = ", through a sequence";
  }
  const std::span<const TimedOperator> drives = model.drives();
  const Index stride = 1 + std::ssize(drives) / 64;
  for (Index k = 0; k < std::ssize(drives); k += stride) {
    drive_phase += double(stride) * model.sequence->share_of(k) * model.duration *
                   (layout.ket ? 1 : 2) * typical_norm(drives[k], model);
  }
  has_timed_drives = std::ranges::any_of(drives, &TimedOperator::depends_on_time);
  if (!model.baths().empty()) {
    passes = with_gradient ? 1.6 : 2.5;
    method += fmt::format(", in a hierarchy of {} tiers or more", layout.tiers);
  }
  multiply_adds *= passes * (with_gradient ? 4 : 1);
  if (model.spectra().empty()) return;
  constexpr double kPointsPerCell = 4;
  const double cells = TogglingFrame(model, nullptr, options).expected_cells(pulse);
  const double each = std::pow(model.dimension, 3) * double(1 + layout.unknowns);
  double work = kPointsPerCell * cells * (2 * kPlanningWork + 300 * each);
  for (const NoiseSpectrum& spectrum : model.spectra()) {
    const double followed = (spectrum.band.upper - spectrum.band.lower) * model.duration / 2;
    const double frequencies = 300 + std::min(followed, std::max(5e4, 320 * cells));
    work += frequencies * (1500 + 10 * cells * double(1 + layout.unknowns));
  }
  multiply_adds += work * (with_gradient ? 3 : 1);
  bytes += frame_bytes(model, kPointsPerCell * cells);
  method += ", after the second cumulant of a spectrum";
}

}  // namespace qestim::detail
