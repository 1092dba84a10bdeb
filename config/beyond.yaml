# yaml-language-server: $schema=study.schema.json
# What the paper leaves open: better fairness rules, faster algorithms and a model of the BER.
# docs/beyond.md says what comes out.
title: Beyond the paper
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
    judge_by: ber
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

  # The rivals that the paper names, all on the same channels.
  fair_rules: &fair
    system: (4x4,2)^3
    snr_db: 15
    trials: 5000
    algorithm: max_sinr
    stop: iter=100
    fairness:
      [none, dpca, dpca(updates=in_turn), balance, alpf, alpf(offset=2), max_sum_sinr, cca,
       rotate, target_rate(bits=8)]
    ber: {detector: ml_whitened, symbols: 200}
  fair_algorithms:
    <<: *fair
    algorithm: [max_sinr(power=balance), cca, min_max_mse, proportional, wmmse, sdp, gevd]
    fairness: [none, rotate]
  # Sub-stream, user and stream fairness.
  levels:
    system: (4x4,2)^3
    snr_db: {from: 0, to: 60, step: 10}
    trials: 2000
    algorithm: max_sinr
    stop: [iter=16, iter=1000]
    fairness: [none, dpca, user, stream]
  momentum:
    system: (4x4,2)^3
    snr_db: {from: 10, to: 60, step: 10}
    trials: 400
    algorithm:
      - {name: max_sinr, momentum: [false, true]}
      - {name: dia, momentum: [false, true]}
      - {name: wmmse, momentum: [false, true]}
    stop: rate=1e-6
    judge_by: iterations
    save_designs: false
  # Plain, momentum, the ramp and both, with as many iterations each.
  ramp: &ramp
    system: [(4x4,2)^3, (3x3,1)^4]
    snr_db: {from: 10, to: 60, step: 10}
    trials: 500
    algorithm:
      - {name: wmmse, momentum: [false, true], ramp: [0, 250]}
      - {name: max_sinr, momentum: [false, true], ramp: [0, 250]}
    stop: iter=300
  ramp_traced:
    <<: *ramp
    system: (4x4,2)^3
    snr_db: 50
    stop: iter=1000
    trace: 100
  # Where dpca helps, and where it harms.
  attached:
    system: (4x4,2)^3
    snr_db: {from: 0, to: 40, step: 10}
    trials: 5000
    algorithm: [dia, gevd, max_sinr, min_sum_mse, wmmse]
    stop: [iter=16, iter=100, iter=1000]
    fairness: [none, dpca, rotate]
    ber: {symbols: 20}
    judge_by: ber
  # What equal streams do to an ideal code.
  coding:
    system: [(4x4,2)^3, (6x6,3)^3]
    snr_db: {from: 0, to: 20, step: 2.5}
    trials: 20000
    algorithm: max_sinr
    stop: iter=16
    fairness: [none, dpca, rotate]
    metrics:
      - &outage
        name: outage
        code_rate: [0.25, 0.5, 0.75, 0.9]
        modulation: [qpsk, 16qam]
        codewords: per_stream
        label: outage with a codeword per stream
      - {<<: *outage, codewords: one, label: outage with one codeword}
    judge_by: outage(modulation=16qam)
    save_inputs: false
    save_trials: false

# The three rules that most figures compare.
curve_styles:
  none: {color: C2, marker: o}
  dpca: {color: C4, marker: s}
  rotate: {color: C0, marker: "^"}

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
  levels:
    from: levels
    x: snr_db
    y: [sum_rate, min_rate, weakest_sinr_mmse]
    curves: fairness
    panels: [stop, quantity]
    width: page
  momentum:
    from: momentum
    x: snr_db
    y: [iterations, seconds_per_trial]
    curves: [algorithm_name, algorithm_momentum]
    scale: log
    width: page
  ramp:
    from: ramp
    x: snr_db
    y: sum_rate
    curves: [algorithm_ramp, algorithm_momentum]
    panels: [system, algorithm_name]
    caption: The sum-rate after 300 iterations.
  ramp_convergence:
    from: ramp_traced
    x: [iteration, time]
    y: sum_rate
    curves: [algorithm_ramp, algorithm_momentum]
    panels: algorithm_name
    caption: During the ramp, the sum-rate is that of the lowered budget.
  attached:
    from: attached
    x: snr_db
    y: ber
    curves: fairness
    panels: [algorithm, stop]
    where: {algorithm: [dia, gevd, max_sinr, min_sum_mse, wmmse], stop: [iter=16, iter=1000]}
    ylim: [1e-6, 1]
    width: page
  coding: &coding
    from: coding
    x: snr_db
    y:
      - outage(codewords=per_stream,modulation=16qam)
      - outage(modulation=16qam)
    where: {system: "(4x4,2)^3"}
    curves: fairness
    panels: quantity
    scale: log
    ylabel: share of users in outage
    ylim: [1e-4, 1]
    width: page
  code_rates:
    <<: *coding
    y: [outage, outage(code_rate=0.75), outage(code_rate=0.9)]
    where: {}
    panels: [system, quantity]

tables:
  coding:
    from: coding
    value:
      - outage(codewords=per_stream,modulation=16qam)
      - outage(modulation=16qam)
      - outage(code_rate=0.75)
      - outage(code_rate=0.9)
    rows: [system, fairness]
    where: {snr_db: 10}
    width: page
  fair_rules: &aims
    from: fair_rules
    value: [sum_rate, sum_rate_streams, weakest_sinr_mmse, weakest_sinr, ber, seconds_per_trial]
    rows: fairness
    width: page
  fair_algorithms:
    <<: *aims
    from: fair_algorithms
    value: [sum_rate, min_rate, weakest_sinr_mmse, weakest_sinr, ber, seconds_per_trial]
    rows: [algorithm, fairness]
  against_dpca:
    <<: *aims
    value: [sum_rate, sum_rate_streams, sum_sinr, weakest_sinr_mmse, ber]
    relative_to: {fairness: dpca}
  rules: {from: rules, value: [sum_rate, ber], rows: fairness, columns: detector}
  paired:
    from: paired
    value: [sum_rate, ber]
    rows: fairness
    relative_to: {fairness: dpca}
    where: {detector: ml_whitened}
  ramp:
    from: ramp
    value: sum_rate
    rows: [system, algorithm]
    columns: snr_db
    width: page
  ramp_time:
    from: ramp_traced
    value: [sum_rate, seconds_per_trial]
    rows: algorithm
  convergence:
    from: [convergence, convergence_exact]
    value: [sum_rate, iterations, seconds_per_trial]
    rows: algorithm
