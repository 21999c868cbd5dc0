#pragma once

#include <cstddef>
#include <functional>
#include <memory>

namespace qestim::detail {

/// The processes that fill one piece of memory together. This class is a process by itself. All
/// calls but `note` are collective, and if they throw, they do so on every member.
class Crew {
 public:
  virtual ~Crew() = default;

  /// Runs work that each member does for itself.
  virtual void each(const std::function<void()>& work) { work(); }
  /// Zeros that all members see, starting on a cache line. At most once.
  [[nodiscard]] virtual std::shared_ptr<double> allocate(std::size_t count) {
    constexpr std::size_t kLine = 64;
    std::size_t room = count * sizeof(double) + kLine;
    const auto whole = std::make_shared<double[]>(room / sizeof(double));
    void* first = whole.get();
    return {whole, static_cast<double*>(std::align(kLine, room - kLine, first, room))};
  }
  /// Has some member do each of so many pieces of work, and returns when all are done.
  virtual void share_out(std::size_t pieces, const std::function<void(std::size_t)>& work) {
    for (std::size_t piece = 0; piece < pieces; ++piece) work(piece);
  }
  /// Told between two pieces how much of the whole is done.
  virtual void note(double /*fraction*/) {}
};

}  // namespace qestim::detail
