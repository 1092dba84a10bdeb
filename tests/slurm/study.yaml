seed: 5
experiments:
  rates:
    system: (4x4,2)^3
    snr_db: [0, 20]
    trials: 60
    shard_trials: 15
    algorithm: [dia, max_sinr]
    stop: rate=1e-2
    fairness: [none, dpca]
  errors:
    system: (2x2,1)^3
    snr_db: [0, 12]
    trials: 16000
    algorithm: max_sinr
    stop: iter=16
    ber: {detector: [hard, ml], min_errors: 100}
  retry:
    system: (2x2,1)^3
    snr_db: [0, 10]
    trials: 20
    algorithm: max_sinr
    stop: iter=16
    fairness: flaky.py:rule
