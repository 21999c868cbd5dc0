#include "core/optimizers/ddpg.hpp"

#include <algorithm>

#include "core/numerics/archive.hpp"
#include "core/optimizers/points.hpp"

namespace qestim::detail {
namespace {

constexpr Eigen::Index ddpg_batch = 64;
constexpr float ddpg_discount = 0.99F;
constexpr float ddpg_critic_rate = 1e-3F;
constexpr float ddpg_actor_rate = 1e-4F;
constexpr float ddpg_target_share = 0.02F;
/// Holds the actor back from the flat ends of tanh, where it would stop learning.
constexpr float ddpg_saturation_cost = 1e-3F;
/// One update per step up to this many per episode: the steps of a long one are much alike.
constexpr int ddpg_most_updates = 20;

Random ddpg_weights(std::uint64_t seed, int network) {
  return search_stream(seed, 0, network, Stream::Weights);
}

NetworkShape shape_of(const SearchOptions& options) {
  return {static_cast<int>(options.constant("layer_num").value_or(3)),
          static_cast<int>(options.constant("layer_dim").value_or(200))};
}

}  // namespace

Ddpg::Ddpg(Environment& environment, const SearchOptions& options)
    : environment_(environment),
      seed_(options.seed),
      episodes_(planned_episodes(options)),
      seen_size_(std::ssize(environment.reset()) + 1),
      action_size_(environment.action_size()),
      actor_(seen_size_, shape_of(options), action_size_, ddpg_weights(seed_, 0)),
      critic_(seen_size_ + action_size_, shape_of(options), 1, ddpg_weights(seed_, 1)),
      target_actor_(actor_),
      target_critic_(critic_),
      sample_(2 * seen_size_ + action_size_ + 2, ddpg_batch) {
  const Eigen::Index fitting = replay_bytes / (sample_.rows() * Eigen::Index{sizeof(float)});
  replay_.resize(sample_.rows(), std::min<Eigen::Index>(std::max(fitting, ddpg_batch),
                                                        episodes_ * environment.horizon()));
}

SearchCost Ddpg::cost(const SearchShare& share) {
  const NetworkShape shape = shape_of(share.options);
  const double horizon = share.size.horizon;
  // An update passes a batch through the networks nine times, in dense single-precision products.
  constexpr double update_cost = 2 * ddpg_batch;
  const double width = shape.layer_dim;
  const double weights = width * ((shape.layer_num - 1) * width + 64);
  const double work =
      weights * (horizon + update_cost * std::min<double>(horizon, ddpg_most_updates));
  // Four networks, each with its weights, two moments and a gradient, in single precision.
  const double bytes =
      64 * width * (shape.layer_num * (width + 64) + std::min<double>(share.size.variables, 1e4));
  return {replay_bytes + bytes, 2 * share.episodes, share.episodes * work, share.own};
}

void Ddpg::observe(const Point& observation, int step, Batch& seen) const {
  seen.resize(seen_size_, 1);
  seen.topRows(seen_size_ - 1) = values_of(observation).cast<float>();
  seen(seen_size_ - 1) = static_cast<float>(2.0 * step / environment_.horizon() - 1);
}

/// The noise on an episode's actions. Nobody knows beforehand how fine the features of the reward
/// are, so it is drawn from a wide range.
double Ddpg::exploration(std::int64_t episode, Random& random) const {
  if (episode % 10 == 0 || episode == episodes_) return 0;
  const double done = static_cast<double>(episode) / static_cast<double>(episodes_);
  return 0.5 * std::pow(0.2, done) * std::pow(0.1, random.uniform());
}

double Ddpg::play(std::int64_t episode) {
  Random random = search_stream(seed_, episode, 0, Stream::Explore);
  const double noise = exploration(episode, random);
  const int horizon = environment_.horizon();
  Batch seen;
  observe(environment_.reset(), 0, seen);
  Point action(action_size_);
  double total = 0;
  for (int step = 1; step <= horizon; ++step) {
    const Batch& drive = actor_.forward(seen);
    if (!drive.allFinite()) throw RunError("the networks of method 'ddpg' diverged");
    for (Eigen::Index i = 0; i < action_size_; ++i) {
      action[i] = std::clamp(std::tanh(drive(i)) + noise * random.normal(), -1.0, 1.0);
    }
    const Environment::Step outcome = environment_.act(action);
    auto record = replay_.col(steps_++ % replay_.cols());
    record.head(seen_size_) = seen;
    record.segment(seen_size_, action_size_) = values_of(action).cast<float>();
    observe(outcome.observation, step, seen);
    record.segment(seen_size_ + action_size_, seen_size_) = seen;
    record(record.size() - 2) = static_cast<float>(outcome.reward);
    record(record.size() - 1) = step < horizon ? ddpg_discount : 0;
    reward_squares_ += outcome.reward * outcome.reward;
    total += outcome.reward;
  }
  if (steps_ >= ddpg_batch && reward_squares_ > 0) {
    Random picks = search_stream(seed_, episode, 0, Stream::Replay);
    for (int update = 0; update < std::min(horizon, ddpg_most_updates); ++update) learn(picks);
  }
  return total;
}

void Ddpg::learn(Random& random) {
  const auto stored = static_cast<int>(std::min<Eigen::Index>(steps_, replay_.cols()));
  for (auto column : sample_.colwise()) column = replay_.col(random.below(stored));
  train_critic();
  train_actor();
  target_critic_.follow(critic_, ddpg_target_share);
  target_actor_.follow(actor_, ddpg_target_share);
}

void Ddpg::train_critic() {
  // Rewards are counted in a unit that keeps their discounted sum of order 1.
  const double steps_ahead = std::min<double>(environment_.horizon(), 1 / (1 - ddpg_discount));
  const double unit = std::sqrt(steps_ahead * reward_squares_ / static_cast<double>(steps_));
  const auto rewards = sample_.row(sample_.rows() - 2) / static_cast<float>(unit);
  const auto discounts = sample_.row(sample_.rows() - 1);

  seen_ = sample_.middleRows(seen_size_ + action_size_, seen_size_);
  judged_.resize(seen_size_ + action_size_, ddpg_batch);
  judged_.topRows(seen_size_) = seen_;
  judged_.bottomRows(action_size_) = target_actor_.forward(seen_).array().tanh();
  error_ = rewards + discounts.cwiseProduct(target_critic_.forward(judged_));

  judged_ = sample_.topRows(seen_size_ + action_size_);
  // Huber's loss: a rare ruinous step must not drown the rest.
  error_ = (critic_.forward(judged_) - error_).cwiseMax(-1.0F).cwiseMin(1.0F) / ddpg_batch;
  critic_.backward(error_);
  critic_.learn(ddpg_critic_rate);
}

void Ddpg::train_actor() {
  seen_ = sample_.topRows(seen_size_);
  const Batch& drive = actor_.forward(seen_);
  auto actions = judged_.bottomRows(action_size_).array();
  actions = drive.array().tanh();
  critic_.forward(judged_);
  error_.setConstant(1, ddpg_batch, -1.0F / ddpg_batch);
  const auto by_actions = critic_.backward(error_).bottomRows(action_size_).array();
  error_ = by_actions * (1 - actions.square()) + ddpg_saturation_cost / ddpg_batch * drive.array();
  actor_.backward(error_);
  actor_.learn(ddpg_actor_rate);
}

void Ddpg::keep(const Archive& archive) {
  actor_.keep(archive.within("actor"));
  critic_.keep(archive.within("critic"));
  target_actor_.keep(archive.within("target_actor"));
  target_critic_.keep(archive.within("target_critic"));
  archive.keep("steps", steps_);
  archive.keep("reward_squares", reward_squares_);
  const Eigen::Index filled = std::min<Eigen::Index>(steps_, replay_.cols());
  archive.keep("replay", {replay_.data(), static_cast<std::size_t>(filled * replay_.rows())});
}

}  // namespace qestim::detail
