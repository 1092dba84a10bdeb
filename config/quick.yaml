# yaml-language-server: $schema=study.schema.json
# A tour of every algorithm, both kinds of stop, power control and bit errors.
title: A tour of the algorithms and rules
seed: 1
results: ../results/quick
experiments:
  algorithms:
    system: (4x4,2)^3
    snr_db: [0, 10, 20]
    trials: 100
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
      - closed_form
      - gauss_newton
    stop: [iter=16, rate=1e-3]
  fairness:
    system: (4x4,2)^3
    snr_db: [0, 5, 10, 15]
    trials: 2000
    algorithm: max_sinr
    stop: iter=16
    fairness: [none, dpca, rotate]
    ber:
      detector: [hard, ml]
      symbols: 10
    trace: 1
