#include "core/optimizers/ddpg.hpp"

#include <algorithm>

#include "core/numerics/archive.hpp"
#include "core/optimizers/points.hpp"

namespace qestim::detail {
namespace {

/// Steps in a batch, which holds whole games; and batches after each game.
constexpr Eigen::Index ddpg_batch = 64;
constexpr int ddpg_updates = 2;
/// Older games were played far from the present policy. Learning starts with the least number.
constexpr Eigen::Index ddpg_games = 100;
constexpr Eigen::Index ddpg_least_games = 16;
constexpr float ddpg_critic_rate = 2e-3F;
/// Per unit of noise, so that the policy stays where the critic has seen games.
constexpr float ddpg_actor_rate = 1e-3F;
constexpr float ddpg_target_share = 0.1F;
/// The share of the critic's error that is passed back to the step before.
constexpr float ddpg_trace = 0.4F;
/// Holds the actor back from the flat ends of tanh, where it would stop learning.
constexpr float ddpg_saturation_cost = 1e-3F;
/// Too much at first would carry the policy off the hill that it starts on.
constexpr double ddpg_first_noise = 0.01;
/// Single precision resolves no finer actions.
constexpr double ddpg_least_noise = 1e-4;
constexpr double ddpg_most_noise = 0.3;
/// The input that marks a step's number stands out from the others, which are below 1.
constexpr float ddpg_mark = 2;
constexpr NetworkShape ddpg_usual_shape{2, 64};

Random ddpg_weights(std::uint64_t seed, int network) {
  return search_stream(seed, 0, network, Stream::Weights);
}

NetworkShape shape_of(const SearchOptions& options) {
  return {static_cast<int>(options.constant("layer_num").value_or(ddpg_usual_shape.layer_num)),
          static_cast<int>(options.constant("layer_dim").value_or(ddpg_usual_shape.layer_dim))};
}

}  // namespace

Ddpg::Ddpg(Environment& environment, const SearchOptions& options)
    : environment_(environment),
      seed_(options.seed),
      episodes_(planned_episodes(options)),
      observed_size_(std::ssize(environment.reset())),
      horizon_(environment.horizon()),
      seen_size_(observed_size_ + horizon_),
      action_size_(environment.action_size()),
      rate_factor_(std::min(2.0F, static_cast<float>(ddpg_usual_shape.layer_dim) /
                                      static_cast<float>(shape_of(options).layer_dim))),
      actor_(seen_size_, shape_of(options), action_size_, ddpg_weights(seed_, 0)),
      critic_(seen_size_ + action_size_, shape_of(options), 1, ddpg_weights(seed_, 1)),
      target_actor_(actor_),
      target_critic_(critic_),
      noise_(ddpg_first_noise),
      game_(seen_size_ + action_size_ + 1, horizon_),
      replay_(game_.rows(), ddpg_games * horizon_),
      sample_(game_.rows(), (ddpg_batch + horizon_ - 1) / horizon_ * horizon_) {}

SearchCost Ddpg::cost(const SearchShare& share) {
  const NetworkShape shape = shape_of(share.options);
  const double horizon = share.size.horizon;
  // An update passes a batch through the networks nine times, in dense single-precision products.
  constexpr double update_cost = 0.8 * ddpg_batch;
  // A single action holds all the variables, and a step of a pulse a few tens of numbers.
  const double inputs = horizon > 1 ? 64 : static_cast<double>(share.size.variables);
  const double width = shape.layer_dim;
  const double weights = width * ((shape.layer_num - 1) * width + inputs);
  const double work = weights * (horizon + update_cost * ddpg_updates);
  // Four networks, each with its weights, two moments, a gradient and a batch; and the replay.
  const double numbers = 16 * (weights + ddpg_batch * (shape.layer_num * width + inputs)) +
                         ddpg_games * horizon * inputs;
  return {sizeof(float) * numbers, 2 * share.episodes, share.episodes * work, share.own};
}

double Ddpg::act(Random& random, double noise) {
  game_.setZero();
  Point observation = environment_.reset();
  Point action(action_size_);
  double total = 0;
  for (Eigen::Index step = 0; step < horizon_; ++step) {
    auto record = game_.col(step);
    record.head(observed_size_) = values_of(observation).cast<float>();
    record(observed_size_ + step) = ddpg_mark;
    seen_ = record.head(seen_size_);
    const Batch& drive = actor_.forward(seen_);
    if (!drive.allFinite()) throw RunError("the networks of method 'ddpg' diverged");
    for (Eigen::Index i = 0; i < action_size_; ++i) {
      action[i] = std::clamp(std::tanh(drive(i)) + noise * random.normal(), -1.0, 1.0);
    }
    Environment::Step outcome = environment_.act(action);
    record.segment(seen_size_, action_size_) = values_of(action).cast<float>();
    record(record.size() - 1) = static_cast<float>(outcome.reward);
    observation = std::move(outcome.observation);
    total += outcome.reward;
  }
  return total;
}

double Ddpg::play(std::int64_t episode) {
  Random random = search_stream(seed_, episode, 0, Stream::Explore);
  if (episode % 10 == 0 || episode == episodes_) return policy_reward_ = act(random, 0);
  const double total = act(random, noise_);
  if (policy_reward_ < HUGE_VAL) {
    // Four failures undo a success. A tie is one, so that the noise grows where all is flat.
    noise_ *= std::exp(total >= policy_reward_ ? 0.08 : -0.02);
    noise_ = std::clamp(noise_, ddpg_least_noise, ddpg_most_noise);
  }
  replay_.middleCols(noisy_games_++ % ddpg_games * horizon_, horizon_) = game_;
  if (noisy_games_ < ddpg_least_games) return total;
  measure_replay();
  Random picks = search_stream(seed_, episode, 0, Stream::Replay);
  for (int update = 0; update < ddpg_updates && scatter_.reward > 0; ++update) learn(picks);
  return total;
}

Eigen::Index Ddpg::games_stored() const { return std::min<Eigen::Index>(noisy_games_, ddpg_games); }

void Ddpg::measure_replay() {
  const auto game = [&](Eigen::Index k) { return replay_.middleCols(k * horizon_, horizon_); };
  const auto games = static_cast<float>(games_stored());
  mean_game_.setZero(game_.rows(), horizon_);
  for (Eigen::Index k = 0; k < games_stored(); ++k) mean_game_ += game(k);
  mean_game_ /= games;
  Scatter sums;
  for (Eigen::Index k = 0; k < games_stored(); ++k) {
    error_ = game(k) - mean_game_;
    sums.seen += error_.topRows(observed_size_).squaredNorm();
    sums.action += error_.middleRows(seen_size_, action_size_).squaredNorm();
    sums.reward += std::abs(error_.bottomRows(1).sum());
  }
  const auto two_deviations = [&](float squares, Eigen::Index entries) {
    constexpr float kLeastScatter = 1e-6F;
    const auto each = static_cast<float>(horizon_ * std::max<Eigen::Index>(entries, 1));
    return 2 * std::max(kLeastScatter, std::sqrt(squares / (games * each)));
  };
  scatter_ = {two_deviations(sums.seen, observed_size_), two_deviations(sums.action, action_size_),
              sums.reward / games};
}

void Ddpg::learn(Random& random) {
  for (Eigen::Index first = 0; first < sample_.cols(); first += horizon_) {
    const Eigen::Index game = random.below(static_cast<int>(games_stored()));
    sample_.middleCols(first, horizon_) = replay_.middleCols(game * horizon_, horizon_);
  }
  seen_ = sample_.topRows(seen_size_);
  train_critic();
  train_actor();
  target_critic_.follow(critic_, ddpg_target_share);
  target_actor_.follow(actor_, ddpg_target_share);
}

void Ddpg::present_sample() {
  judged_ = sample_.topRows(seen_size_ + action_size_);
  for (Eigen::Index k = 0; k < sample_.cols(); ++k) {
    const auto mean = mean_game_.col(k % horizon_);
    auto observed = judged_.col(k).head(observed_size_);
    observed = (observed - mean.head(observed_size_)) / scatter_.seen;
    judged_.col(k).tail(action_size_) =
        (actions_.col(k) - mean.segment(seen_size_, action_size_)) / scatter_.action;
  }
}

void Ddpg::train_critic() {
  Batch by_policy = Batch::Zero(1, sample_.cols());
  if (horizon_ > 1) {
    actions_ = target_actor_.forward(seen_).array().tanh();
    present_sample();
    by_policy = target_critic_.forward(judged_);
  }
  actions_ = sample_.middleRows(seen_size_, action_size_);
  present_sample();
  error_ = critic_.forward(judged_);
  const Eigen::Index reward_row = sample_.rows() - 1;
  float to_come = 0;
  for (Eigen::Index k = sample_.cols() - 1; k >= 0; --k) {
    const Eigen::Index step = k % horizon_;
    if (step == horizon_ - 1) to_come = 0;
    const float reward = (sample_(reward_row, k) - mean_game_(reward_row, step)) / scatter_.reward;
    const float miss = error_(k) - (reward + to_come);
    // Huber's loss: a rare ruinous step must not drown the rest.
    error_(k) = std::clamp(miss, -1.0F, 1.0F) / static_cast<float>(sample_.cols());
    to_come = by_policy(k) - ddpg_trace * miss;
  }
  critic_.backward(error_);
  critic_.learn(rate_factor_ * ddpg_critic_rate);
}

void Ddpg::train_actor() {
  const auto steps = static_cast<float>(sample_.cols());
  const Batch& drive = actor_.forward(seen_);
  actions_ = drive.array().tanh();
  present_sample();
  critic_.forward(judged_);
  error_.setConstant(1, sample_.cols(), -1 / steps);
  const auto by_actions = critic_.backward(error_).bottomRows(action_size_).array();
  error_ =
      by_actions * (1 - actions_.array().square()) + ddpg_saturation_cost / steps * drive.array();
  actor_.backward(error_);
  // The changes to the actions of a long game add up.
  const float per_game = std::min(1.0F, 5 / static_cast<float>(horizon_));
  actor_.learn(rate_factor_ * per_game * ddpg_actor_rate * static_cast<float>(noise_));
}

void Ddpg::keep(const Archive& archive) {
  // The first release's networks had other inputs and rewards, so its runs learn anew.
  const Archive own = archive.within("learner");
  if (!own.has("noise")) return;
  own.keep("noise", noise_);
  own.require(noise_ >= ddpg_least_noise && noise_ <= ddpg_most_noise, "noise");
  own.keep("policy_reward", policy_reward_);
  actor_.keep(own.within("actor"));
  critic_.keep(own.within("critic"));
  target_actor_.keep(own.within("target_actor"));
  target_critic_.keep(own.within("target_critic"));
  own.keep("noisy_games", noisy_games_, std::int64_t{1} << 32U);
  own.keep("replay", {replay_.data(), static_cast<std::size_t>(games_stored() * game_.size())});
}

}  // namespace qestim::detail
