#ifdef QESTIM_SCALAPACK

#include "parallel/petsc/cyclic_matrix.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <limits>

#include "core/numerics/progress.hpp"

// ScaLAPACK installs no header. A Fortran routine takes the lengths of its texts last.
// NOLINTBEGIN(readability-identifier-naming)
extern "C" {
int Csys2blacs_handle(MPI_Comm communicator);
void Cfree_blacs_system_handle(int handle);
void Cblacs_gridinit(int* context, const char* order, int rows, int columns);
void Cblacs_gridexit(int context);
void pzheevd_(const char* job, const char* triangle, const int* n, void* a, const int* ia,
              const int* ja, const int* of_a, double* values, void* z, const int* ia_z,
              const int* ja_z, const int* of_z, void* work, const int* work_size, double* real_work,
              const int* real_size, int* whole_work, const int* whole_size, int* status,
              std::size_t job_length, std::size_t triangle_length);
void pzgemm_(const char* form_a, const char* form_b, const int* m, const int* n, const int* k,
             const void* alpha, const void* a, const int* ia, const int* ja, const int* of_a,
             const void* b, const int* ib, const int* jb, const int* of_b, const void* beta,
             void* c, const int* ic, const int* jc, const int* of_c);
}
// NOLINTEND(readability-identifier-naming)

namespace qestim::detail {
namespace {

constexpr int kTile = 64;
constexpr int kFirst = 1;

std::vector<Index> dealt_to(int place, int places, int size) {
  std::vector<Index> indices;
  for (int index = 0; index < size; ++index) {
    if (index / kTile % places == place) indices.push_back(index);
  }
  return indices;
}

}  // namespace

CyclicMatrices::CyclicMatrices(Index size, const GroupPartition& partition)
    : size_(int(size)),
      partition_(partition),
      system_(Csys2blacs_handle(partition.communicator())),
      context_(system_) {
  for (int rows = 2; rows * rows <= partition.size(); ++rows) {
    if (partition.size() % rows == 0) grid_rows_ = rows;
  }
  grid_columns_ = partition.size() / grid_rows_;
  Cblacs_gridinit(&context_, "Row", grid_rows_, grid_columns_);
  const int stride = std::max(1, int(own_rows().size()));
  descriptor_ = {1, context_, size_, size_, kTile, kTile, 0, 0, stride};
}

CyclicMatrices::~CyclicMatrices() {
  Cblacs_gridexit(context_);
  Cfree_blacs_system_handle(system_);
}

std::vector<Index> CyclicMatrices::rows_of(int rank) const {
  return dealt_to(rank / grid_columns_, grid_rows_, size_);
}

std::vector<Index> CyclicMatrices::columns_of(int rank) const {
  return dealt_to(rank % grid_columns_, grid_columns_, size_);
}

Matrix CyclicMatrices::room() const {
  return Matrix::Zero(descriptor_[8], std::max<Index>(1, std::ssize(own_columns())));
}

// A column at a time, so that the leader holds no second copy.
Matrix CyclicMatrices::scatter(const Matrix* whole) const {
  Matrix own = room();
  for (int peer = 0; peer < partition_.size(); ++peer) {
    if (whole == nullptr && peer != partition_.rank()) continue;
    const std::vector<Index> rows = rows_of(peer);
    const std::vector<Index> columns = columns_of(peer);
    Vector column(rows.size());
    const std::span numbers(reinterpret_cast<double*>(column.data()), 2 * rows.size());
    for (Index j = 0; j < std::ssize(columns) && !rows.empty(); ++j) {
      for (Index i = 0; whole != nullptr && i < column.size(); ++i)
        column[i] = (*whole)(rows[i], columns[j]);
      if (whole == nullptr) partition_.exchange({}, std::array{Partition::Parcel{0, numbers}});
      if (peer == partition_.rank()) {
        own.col(j) = column;
      } else {
        partition_.exchange(std::array{Partition::Parcel{peer, numbers}}, {});
      }
    }
  }
  return own;
}

Matrix CyclicMatrices::diagonalise(Matrix hermitian, RealVector& values) const {
  Progress::stay();
  Matrix vectors = room();
  values.resize(size_);
  // The sizes that PZHEEVD documents, for the rank with the largest part. Its answer to a query
  // lacks what the transformation of the vectors needs.
  const auto rows = double(rows_of(0).size());
  const auto columns = double(columns_of(0).size());
  const double real_size = 1 + 9.0 * size_ + 3 * rows * columns;
  if (real_size > std::numeric_limits<int>::max()) {
    throw AgreedFailure(
        fmt::format("a state of {} levels needs more ranks than {} for its eigenvalues", size_,
                    partition_.size()));
  }
  Vector work(Index(size_ + 2 * (rows + columns + kTile) * kTile));
  RealVector real_work(static_cast<Index>(real_size));
  std::vector<int> whole_work(7 * size_ + 8 * grid_columns_ + 2);
  const std::array sizes{int(work.size()), int(real_work.size()), int(whole_work.size())};
  int status = 0;
  pzheevd_("V", "L", &size_, hermitian.data(), &kFirst, &kFirst, descriptor_.data(), values.data(),
           vectors.data(), &kFirst, &kFirst, descriptor_.data(), work.data(), sizes.data(),
           real_work.data(), &sizes[1], whole_work.data(), &sizes[2], &status, 1, 1);
  double failure = std::abs(status);
  partition_.take_largest({&failure, 1});
  if (failure != 0) throw AgreedFailure("ScaLAPACK has not found the eigenvalues of the state");
  return vectors;
}

Matrix CyclicMatrices::product(const Matrix& a, bool is_adjoint, const Matrix& b) const {
  Progress::stay();
  Matrix result = room();
  const Complex one = 1;
  const Complex zero = 0;
  const int* const shape = descriptor_.data();
  pzgemm_(is_adjoint ? "C" : "N", "N", &size_, &size_, &size_, &one, a.data(), &kFirst, &kFirst,
          shape, b.data(), &kFirst, &kFirst, shape, &zero, result.data(), &kFirst, &kFirst, shape);
  return result;
}

}  // namespace qestim::detail

#endif
