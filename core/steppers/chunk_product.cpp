#include "core/steppers/chunk_product.hpp"

#include "core/steppers/chunk_matrix.hpp"
#include "core/steppers/faber_cost.hpp"

namespace qestim::detail {
namespace {

class ChunkProduct final : public JetProduct {
 public:
  ChunkProduct(const std::vector<Generator::Term>& terms, const Layout& layout,
               const Partition& partition, bool is_transposed)
      : terms_(terms),
        layout_(layout),
        partition_(partition),
        own_(partition.own_coordinates(layout.size())),
        matrix_(terms, layout, own_.first, own_.second, is_transposed),
        halo_(partition.make_halo(matrix_.chunks(), layout.size())) {}

  std::unique_ptr<JetProduct> transposed() override {
    return std::make_unique<ChunkProduct>(terms_, layout_, partition_, true);
  }
  std::vector<NumericalRange> ranges() override {
    return numerical_ranges(terms_, layout_, partition_);
  }

  RealVector load(RealJet& jet) const override {
    if (partition_.size() > 1) jet = partition_.scatter(&jet, 1 + layout_.unknowns, layout_.size());
    RealVector vector = RealVector::Zero(matrix_.chunks().size());
    own_part(vector) = std::exchange(jet, {}).transpose();
    return vector;
  }
  void unload(RealVector vector, RealJet& jet) const override {
    jet = own_part(vector).transpose();
    if (partition_.size() == 1) return;
    vector.resize(0);
    RealMatrix own = std::exchange(jet, {});
    if (partition_.rank() == 0) jet.resize(own.rows(), layout_.size());
    partition_.gather(own, &jet);
  }

  void set_coefficients(const RealVector& coefficients) override {
    matrix_.set_coefficients(coefficients);
  }
  void refresh(RealVector& vector) const override { halo_(vector.data()); }
  void recur(const Recurrence& step) const override { chunk_recur(matrix_.view(), step); }

  void add_slopes(const JetProduct& back, const RealVector& left,
                  const RealVector& right) override {
    by_slots_.resize(matrix_.slot_size());
    const ChunkView other = static_cast<const ChunkProduct&>(back).matrix_.view();
    chunk_contract(matrix_.view(), left.data() + other.offset, other.stride, right.data(),
                   by_slots_.data());
  }
  RealVector take_slopes() override {
    RealVector slopes = matrix_.by_coefficients(by_slots_);
    by_slots_.clear();
    return slopes;
  }

 private:
  [[nodiscard]] Eigen::Map<RealMatrix, 0, Eigen::OuterStride<>> own_part(RealVector& vector) const {
    const HeldChunks& chunks = matrix_.chunks();
    return {vector.data() + chunks.first_owned * kChunk, own_.second - own_.first, chunks.orders,
            Eigen::OuterStride<>(chunks.stride())};
  }

  const std::vector<Generator::Term>& terms_;
  Layout layout_;
  const Partition& partition_;
  std::pair<Index, Index> own_;
  ChunkMatrix matrix_;
  Partition::Halo halo_;
  std::vector<double> by_slots_;
};

}  // namespace

std::unique_ptr<JetProduct> make_chunk_product(const std::vector<Generator::Term>& terms,
                                               const Layout& layout, const Partition& partition) {
  return std::make_unique<ChunkProduct>(terms, layout, partition, false);
}

}  // namespace qestim::detail
