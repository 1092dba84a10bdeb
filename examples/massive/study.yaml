# The uplink of a textbook's running example. Run it with: fairstream run study.yaml
title: Massive MIMO with pilots
experiments:
  antennas:
    system:
      - (20x(1,1)^10)^16
      - (35x(1,1)^10)^16
      - (60x(1,1)^10)^16
      - (100x(1,1)^10)^16
    link: up
    power_dbm: 20
    noise_dbm: -94
    channel:
      layout: square_cells.py:square_cells
      model: local_scattering(spread_deg=10)
      estimator: pilots(length=10, coherence=200)
    trials: 16
    samples: 2
    algorithm:
      - {name: mmse, label: Multi-cell MMSE}
      - {name: rzf, label: Regularised zero-forcing}
      - {name: eigen, label: Maximum ratio}
    metrics: rate_instant
    judge_by: rate_instant

figures:
  rate: {x: tx_antennas, y: rate_instant, reference: published.csv}
