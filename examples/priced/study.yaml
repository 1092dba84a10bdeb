# The numerical section of a paper. Run it with: fairstream run study.yaml
title: Priced interference against its baselines
experiments:
  main: &main
    system: (3x3,1)^4
    snr_db: {from: 0, to: 30, step: 10}
    trials: 300
    algorithm:
      - {name: priced.py:priced, label: Proposed}
      - {name: wmmse, label: WMMSE}
      - {name: max_sinr, label: Max-SINR}
      - {name: eigen, label: Matched filter}
    stop: iter=50
    trace: 100
  price:
    <<: *main
    snr_db: 20
    algorithm: {name: priced.py:priced, price: [1, 2, 4, 8, 16], label: Proposed}
    trace: 0
  size:
    <<: *main
    system: [(3x3,1)^2, (3x3,1)^4, (3x3,1)^6, (3x3,1)^8]
    snr_db: 20
    trials: 2000
    trace: 0

figures:
  rate: {from: main, x: snr_db, y: sum_rate}
  convergence: {from: main, x: iteration, y: sum_rate, where: {snr_db: 20}}
  edge: {from: main, cdf: user_rate, where: {snr_db: 20}}
  gain: {from: price, x: algorithm_price, y: sum_rate, relative_to: {algorithm: wmmse}, scale: logx}
  cost: {from: size, x: users, y: seconds_per_trial, scale: log}

tables:
  main: {from: main, rows: algorithm, columns: snr_db, value: sum_rate}
