# yaml-language-server: $schema=study.schema.json
# What the paper leaves open: better fairness rules, faster algorithms and a model of the BER.
# docs/beyond.md says what comes out.
seed: 1
results: ../results/beyond
experiments:
  rules: &link
    system: (4x4,2)^3
    snr_db: 15
    trials: 5e5
    algorithm: max_sinr
    stop: iter=16
    fairness: [none, dpca, balance, rotate, user, stream, target_db=10]
    ber:
      detector: [ml, ml_whitened]
      symbols: 10
    save_inputs: false
    save_trials: false
    shard_trials: 50000
  # Rates and errors channel by channel, for paired differences.
  paired:
    <<: *link
    trials: 1e5
    fairness: [none, dpca, balance, rotate]
    save_trials: true
  model:
    <<: *link
    snr_db: {from: 0, to: 20, step: 5}
    trials: 1e5
    fairness: [none, dpca]
    ber:
      detector: hard
    shard_trials: 1e5

  # The first trials give the curves, and all of them the time of an iteration.
  convergence: &convergence
    system: (4x4,2)^3
    snr_db: 30
    trials: 2000
    algorithm:
      - dia
      - max_sinr
      - max_sinr_noqr
      - max_sinr_modified
      - max_sinr_modified_noqr
      - gevd
      - gevd_noqr
      - min_sum_mse
      - wmmse
    stop: iter=1000
    trace: 100
  convergence_exact:
    <<: *convergence
    algorithm: [closed_form, gauss_newton]
    stop: iter=50

figures:
  rate_against_ber:
    from: rules
    x: sum_rate
    y: ber
    panels: detector
    caption: What each rule costs and gains. The lower right is best.
  convergence:
    from: [convergence, convergence_exact]
    x: [iteration, time]
    y: sum_rate
    scale: logx
  leakage:
    from: [convergence, convergence_exact]
    x: [iteration, time]
    y: leakage
    percentile: 50
    scale: loglog
    ylim: [1e-12, 1e5]
  model_against_count:
    from: model
    x: snr_db
    y: [ber, ber_model]
    curves: [stream, quantity]
    panels: fairness
    where: {user: 1}

tables:
  rules: {from: rules, value: [sum_rate, ber], rows: fairness, columns: detector}
  paired:
    from: paired
    value: [sum_rate, ber]
    rows: fairness
    relative_to: {fairness: dpca}
    where: {detector: ml_whitened}
  convergence:
    from: [convergence, convergence_exact]
    value: [sum_rate, iterations, seconds_per_trial]
    rows: algorithm
