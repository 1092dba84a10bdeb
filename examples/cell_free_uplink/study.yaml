# 50 sites hear 16 users who share 8 pilots. Run it with: fairstream run study.yaml
title: A cell-free uplink
experiments:
  uplink:
    system: (50x(1,1)^16)^1
    link: up
    power_dbm: 20
    noise_dbm: {density: -174, bandwidth_hz: 2e7, figure_db: 9}
    channel:
      layout: scattered(side_m=1000)
      sites: antennas
      shadowing_db: 8
      estimator: pilots(length=8, coherence=200, assign=random)
    trials: 100
    samples: 20
    algorithm:
      - {name: mmse, label: Full power}
      - {name: power.py:max_min, label: Max-min power control}
    stop: iter=15
    metrics: rate_instant
    judge_by: rate_instant

figures:
  rates: {cdf: rate_instant}

tables:
  edge: {value: rate_instant, percentile: 5}
