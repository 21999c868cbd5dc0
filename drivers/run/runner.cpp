#include "drivers/run/runner.hpp"

#include <algorithm>

#include "drivers/output/stop_signals.hpp"
#include "drivers/plan/groups.hpp"
#include "drivers/plan/outlook.hpp"
#include "drivers/run/master.hpp"
#include "drivers/run/point.hpp"
#include "parallel/checkpoint_section.hpp"

namespace qestim::detail {
namespace {

/// What every rank does in a run: it works on the points that it is dealt, and if it leads one,
/// tells the master how that goes.
class JobRun final : private PointWorker, private PointWatcher {
 public:
  JobRun(const World& world, const JobPlan& plan, const JobRequest& request, Console& console,
         Dialogue& dialogue, const Stopwatch& clock)
      : world_(world),
        plan_(plan),
        console_(console),
        stop_(world, request, clock),
        run_{.folder = request.folder.value_or(request.file.stem().string() + ".out"),
             .dialogue = dialogue,
             .stop = stop_,
             .checkpoint_every = request.checkpoint_every,
             .gathers = plan.file().gathers()},
        crew_(world, *this) {
    on_master([&] { master_.emplace(plan, request, run_, console, clock); });
    const Keeper keep_start = [this](const Archive& archive) {
      archive.keep_list("episodes", run_.episodes);
      archive.keep("job", run_.job);
      archive.keep("is_resumed", run_.is_resumed);
    };
    std::string shared = encode_section("run", keep_start);
    world.broadcast(shared);
    decode_section(shared, keep_start);
    stop_.listen_to([this] { return crew_.pause_wanted(); });
    dialogue.stop_on([this] { return stop_.cause(); });
  }
  ~JobRun() override { run_.dialogue.stop_on({}); }
  JobRun(const JobRun&) = delete;
  JobRun& operator=(const JobRun&) = delete;

  RunOutcome run_all(const UsageMeter& meter) {
    const std::string stop =
        master_ ? crew_.run(&master_->dealer(), &*master_) : crew_.run(nullptr, nullptr);
    const Usage usage = meter.total(world_, crew_.idle_seconds());
    RunOutcome outcome;
    on_master([&] { outcome = master_->finish(stop, usage); });
    std::string flags = {char(outcome.failed), char(outcome.stopped)};
    world_.broadcast(flags);
    outcome.failed = flags[0] != 0;
    outcome.stopped = flags[1] != 0;
    return outcome;
  }

 private:
  void on_master(const std::function<void()>& work) const {
    world_.together([&] {
      if (world_.is_master()) work();
    });
  }

  Outcome run(const World& group, const Dealer::Deal& deal, const std::string& brief) override {
    PointOrder order;
    decode_section(brief, [&](const Archive& archive) { order.keep(archive); });
    order.placement = order.placement.on(group.size());
    RunContext context = run_;
    context.is_resumed = run_.is_resumed || deal.is_moved;
    is_leader_ = group.is_master();
    since_news_ = {};
    PointResult result;
    run_on_leaders(group, order.placement, plan_, [&](const World& leaders, const auto& backend) {
      stop_.start_step();
      result = run_point(leaders, plan_, order, backend, context, *this);
    });
    return is_leader_ ? outcome_of(std::move(result)) : Outcome{};
  }

  Outcome outcome_of(PointResult result) {
    const bool has_paused = result.stopped && !result.failed;
    std::string cause(stop_.cause());
    if (cause == SweepCrew::kRecall) {
      cause.clear();
      if (has_paused) result.error.clear();
    } else if (cause.empty() && result.stopped) {
      cause = kCauseOnAnotherRank;
    }
    return {result.to_bytes(), has_paused, cause};
  }

  /// The more ranks there are, the less often each speaks.
  [[nodiscard]] bool is_news_due() const {
    constexpr double kSecondsBetweenNews = 0.05;
    constexpr double kNewsPerSecond = 1000;
    return since_news_.seconds() >= std::max(kSecondsBetweenNews, world_.size() / kNewsPerSecond);
  }

  void tell(const Findings* so_far, bool is_checkpoint) {
    PointNews news = news_;
    if (so_far != nullptr) news.so_far = Findings{so_far->tasks, so_far->warnings};
    news.is_checkpoint = is_checkpoint;
    crew_.tell(encode_section("news", [&](const Archive& archive) { news.keep(archive); }));
    since_news_ = {};
  }

  void task_starts(std::size_t task, std::size_t task_count, const Findings& so_far) override {
    news_ = {task, task_count};
    if (!plan_.is_sweep() || is_news_due()) tell(&so_far, false);
  }

  void checkpoint_written(const Findings& so_far) override { tell(&so_far, true); }

  void progress(std::int64_t episode, double fraction_done, double best) override {
    const bool is_first = !plan_.is_sweep() && std::isnan(news_.fraction);
    news_ = {news_.task, news_.task_count, episode, fraction_done, best};
    if (is_leader_ && (is_first || is_news_due())) tell(nullptr, false);
  }

  void warn(const std::string& message) override {
    if (!plan_.is_sweep()) console_.warn(message);
  }

  const World& world_;
  const JobPlan& plan_;
  Console& console_;
  StopRule stop_;
  RunContext run_;
  SweepCrew crew_;
  std::optional<RunMaster> master_;

  // Of the point under way.
  bool is_leader_ = false;
  PointNews news_;
  Stopwatch since_news_;
};

}  // namespace

std::vector<std::string> check_job(const World& world, const JobRequest& request) {
  const JobPlan plan(world, request);
  std::vector<std::string> lines;
  world.together([&] {
    if (world.is_master()) lines = Outlook(plan).describe(request);
  });
  return lines;
}

RunOutcome run_job(const World& world, const JobRequest& request, Console& console,
                   Dialogue& dialogue) {
  const Stopwatch clock;
  const UsageMeter meter;
  std::optional<StopSignals> signals;
  if (request.catch_signals) signals.emplace();
  JobPlan plan(world, request);
  RunOutcome outcome;
  with_backend(world, plan, console, [&] {
    outcome = JobRun(world, plan, request, console, dialogue, clock).run_all(meter);
  });
  return outcome;
}

}  // namespace qestim::detail
