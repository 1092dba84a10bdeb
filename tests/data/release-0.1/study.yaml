seed: 7
results: folder
experiments:
  equal:
    system: (4x4,2)^3
    snr_db: 5
    trials: 6
    shard_trials: 4
    algorithm: [max_sinr, my_filters.py:least_leakage]
    stop: iter=4
    fairness: [none, dpca, my_filters.py:invert_gains]
    ber: {detector: [hard, ml], symbols: 20}
    trace: 1
  unequal:
    system: (4x3,2)(2x4,1)(3x3,2)
    channel: {rician_k: 2, csi_error: 0.01, gain_db: [[0, -3, -6], [-3, 0, -3], [-9, -3, 0]]}
    snr_db: 10
    trials: 3
    algorithm: max_sinr
    starts: 2
    stop: rate=1e-2
    fairness: target_db=8
    save_inputs: false
  measured:
    system: (4x4,2)^3
    channel: {file: measured.npy}
    snr_db: 0
    trials: 4
    algorithm: my_filters.py:MatchedTransmitter
    stop: iter=2
