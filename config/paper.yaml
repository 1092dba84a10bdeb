# yaml-language-server: $schema=study.schema.json
# Every figure, table and claim of the paper. docs/reproduction.md says what comes out.
# The paper states the filter max_sinr_modified, and its numbers fit max_sinr, so both run.
# shard_trials cuts the costly cells into jobs of a few seconds, enough to fill 64 cores.
title: Sub-Stream Fairness and Numerical Correctness in MIMO Interference Channels, reproduced
seed: 1
results: ../results/paper
report: paper
experiments:
  # Figures 1 and 2, and Tables I to III. The paper has 20 or 40 channels.
  converged: &base
    system: (4x4,2)^3
    snr_db: {from: 0, to: 60, step: 10}
    trials: 1000
    algorithm: [dia, max_sinr, max_sinr_modified, gevd]
    stop: [rate=1e-6, sinr=1e-6]
  early:
    <<: *base
    algorithm: [dia, min_sum_mse]
    stop: iter=50
  # For Table III: the most that exact alignment gives.
  aligned:
    <<: *base
    algorithm: closed_form
    stop: iter=1
  # The rest of Table II.
  slow:
    <<: *base
    snr_db: {from: 0, to: 40, step: 10}
    algorithm: [max_sinr_noqr, max_sinr_modified_noqr, min_sum_mse]
    stop: rate=1e-6
    shard_trials: 336
  loose:
    <<: *base
    snr_db: {from: 0, to: 40, step: 10}
    algorithm:
      [dia, max_sinr, max_sinr_modified, max_sinr_noqr, max_sinr_modified_noqr, min_sum_mse]
    stop: rate=1e-2
  # Table II, if the authors kept the best iterate and not the last.
  best_iterate:
    <<: *base
    snr_db: {from: 0, to: 40, step: 10}
    algorithm: dia
    stop: [best(stream_rate=1e-6), best(stream_rate=1e-2)]
  # Figure 3.
  filters: &filters
    <<: *base
    algorithm: [max_sinr, max_sinr_noqr, max_sinr_modified]
    stop: iter=1000
    fairness: [none, dpca]
  starts:
    <<: *base
    snr_db: [0, 10]
    trials: 400
    algorithm: [dia, max_sinr]
    stop: rate=1e-6
    starts: [1, 10]

  # Figures 4 to 7 and Table IV, at the paper's counts.
  ber: &ber
    system: (4x4,2)^3
    snr_db: [0, 5, 10, 15]
    trials: {0: 1e3, 5: 1e4, 10: 1e5, 15: 1e6}
    algorithm: [max_sinr, max_sinr_modified]
    stop: iter=16
    fairness: [none, dpca]
    ber:
      detector: [ml, ml_whitened]
      interference: [true, false]
    save_inputs: false
    save_trials: false
    shard_trials: 125000
  # Figure 8.
  ber_large: &ber_large
    <<: *ber
    system: (6x6,3)^3
    algorithm: max_sinr
    ber:
      interference: [true, false]
    shard_trials: 50000
  # Errors channel by channel, for a paired test.
  ber_paired: &ber_paired
    <<: *base
    snr_db: 10
    trials: 20000
    algorithm: max_sinr
    stop: iter=16
    fairness: [none, dpca]
    ber: true
    save_inputs: false
  # Whether dpca suits any beamformer.
  attached: &attached
    <<: *base
    snr_db: [10, 40]
    trials: 2000
    algorithm: [dia, gevd, max_sinr]
    stop: iter=16
    fairness: [none, dpca]
    ber: {symbols: 10}
  # The order of the algorithms' and the detectors' BERs, channel by channel.
  ber_rivals: &ber_rivals
    <<: *base
    snr_db: [10, 15]
    trials: 10000
    algorithm: [dia, gevd, max_sinr, max_sinr_modified, min_sum_mse]
    stop: iter=16
    fairness: [none, dpca]
    ber: {detector: [ml, hard], symbols: 10}
    save_inputs: false
  # What sub-stream, user and stream fairness cost.
  levels: &levels
    <<: *base
    snr_db: [10, 30]
    algorithm: max_sinr
    stop: iter=1000
    fairness: [none, dpca, user, stream]
  # Figure 9 shows the first of these channels.
  power_trace: &power_trace
    <<: *base
    snr_db: 30
    trials: 20
    algorithm: max_sinr
    stop: iter=16
    fairness: dpca
    trace: 20

  # Whether Algorithm 1 always converges: exactly as printed, on every design that dpca gets above.
  filters_literal:
    <<: [&literal {fairness: dpca(literal=true), ber: false, trace: 0, save_trials: false}, *filters]
  ber_literal: {<<: [*literal, *ber]}
  ber_large_literal: {<<: [*literal, *ber_large]}
  ber_paired_literal: {<<: [*literal, *ber_paired]}
  attached_literal: {<<: [*literal, *attached]}
  ber_rivals_literal: {<<: [*literal, *ber_rivals]}
  levels_literal: {<<: [*literal, *levels]}
  power_trace_literal: {<<: [*literal, *power_trace]}

# Max-SINR is the conventional filter here. Figures 6 to 9 need more than these keys.
figures:
  fig1: &dia
    from: [converged, early]
    x: snr_db
    y: rate
    curves: [stream, user]
    panels: stop
    where: {algorithm: dia, stop: [rate=1e-6, iter=50]}
    caption: Figure 1. DIA, converged and cut short. See the gap between a user's streams. The users' curves coincide.
  fig2:
    <<: *dia
    y: sinr
    caption: Figure 2. The same runs as Figure 1.
  fig3:
    from: filters
    x: snr_db
    y: sum_rate
    where: {algorithm: [max_sinr, max_sinr_noqr]}
    caption: Figure 3. Max-SINR with and without Gram-Schmidt and dpca. See the slopes at high SNR.
  fig4:
    from: ber
    x: snr_db
    y: sinr
    curves: [stream, user]
    panels: fairness
    where: {algorithm: max_sinr, fairness: [dpca, none]}
    scale: linear
    caption: Figure 4. See where the common level lies between the two streams.
  fig5:
    from: ber
    x: snr_db
    y: sum_rate
    where: {algorithm: max_sinr}
    caption: Figure 5. The gap is the price of fairness.
