# Does fairness among streams still lower the BER when both ends have only an estimate?
# Run it with: fairstream run study.yaml
title: Fairness with only an estimate
experiments:
  max_sinr: &max_sinr
    system: (4x4,2)^3
    snr_db: 15
    channel: {csi_error: [0, 0.01, 0.02, 0.05, 0.1]}
    trials: 10000
    algorithm: {name: max_sinr, label: Max-SINR}
    stop: iter=50
    metrics: [sum_rate_bound]
    fairness: [none, dpca, rotate]
    ber: {modulation: qpsk, detector: ml, symbols: 50}
    judge_by: ber
  robust:
    <<: *max_sinr
    algorithm: {name: wmmse(robust=true), label: Robust WMMSE}

figures:
  ber: {x: csi_error, y: ber, curves: fairness, panels: algorithm}
  rate: {x: csi_error, y: sum_rate_bound, curves: fairness, panels: algorithm}
