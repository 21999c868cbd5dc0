// The dealer and its messages are the real ones, and are timed as they run. Each point is replaced
// by its measured cost.
#include "benchmarks/simulated/sweep.hpp"

#include <fmt/format.h>
#include <mpi.h>

#include <fstream>
#include <numeric>

#include "parallel/sweep/crew.hpp"

namespace qestim::benchmarks {
namespace {

/// As a run tells the master of its progress on a thousand ranks.
constexpr double kSecondsBetweenNews = 1;

struct MeasuredPoint {
  double estimate = 0;
  double seconds = 0;
  std::size_t report_bytes = 0;
};

class CostedSweep final : public detail::PointWorker, public detail::SweepListener {
 public:
  CostedSweep(std::span<const MeasuredPoint> points, double master_seconds)
      : points_(points), master_seconds_(master_seconds) {}

  /// Returns the simulated seconds, on the master.
  double run_all() {
    if (!world_.is_master()) {
      static_cast<void>(crew_.run(nullptr, nullptr));
      return 0;
    }
    std::vector<detail::PointCost> costs;
    for (const MeasuredPoint& point : points_) costs.push_back({{{1, point.estimate}}});
    std::vector<std::size_t> pending(costs.size());
    std::iota(pending.begin(), pending.end(), 0);
    const double start = MPI_Wtime();
    detail::Dealer dealer(costs, pending, world_.size());
    static_cast<void>(crew_.run(&dealer, this));
    return MPI_Wtime() - start;
  }

 private:
  Outcome run(const detail::World& /*group*/, const detail::Dealer::Deal& deal,
              const std::string& /*brief*/) override {
    const MeasuredPoint& point = points_[deal.point];
    double left = point.seconds;
    for (; left > kSecondsBetweenNews; left -= kSecondsBetweenNews) {
      smpi_execute_benched(kSecondsBetweenNews);
      crew_.tell("going on");
    }
    smpi_execute_benched(left);
    return {std::string(point.report_bytes, ' ')};
  }

  std::string brief(std::size_t /*point*/) override { return {}; }
  void hear(std::size_t /*point*/, const std::string& /*news*/) override {}
  void receive(std::size_t /*point*/, const std::string& /*report*/, bool /*paused*/) override {
    smpi_execute_benched(master_seconds_);
  }
  std::string watch(const detail::Dealer& /*dealer*/, bool /*is_free*/) override { return {}; }

  std::span<const MeasuredPoint> points_;
  double master_seconds_;
  detail::World world_ = detail::World::everyone();
  detail::SweepCrew crew_{world_, *this};
};

}  // namespace

void simulate_sweep(const char* points_file, double master_seconds_per_point) {
  // All simulated ranks share one process, and so one copy.
  static const std::vector<MeasuredPoint> points = [&] {
    std::vector<MeasuredPoint> all;
    std::ifstream file(points_file);
    for (MeasuredPoint one; file >> one.estimate >> one.seconds >> one.report_bytes;) {
      all.push_back(one);
    }
    return all;
  }();
  const double seconds = CostedSweep(points, master_seconds_per_point).run_all();
  if (seconds > 0) fmt::print("{{\"seconds\": {}}}\n", seconds);
}

}  // namespace qestim::benchmarks
