# The same 32 antennas and total power, placed in three ways. Run it with: fairstream run study.yaml
title: Cell-free, small cells or one array
experiments:
  cell_free: &cell_free
    system: (32x(1,1)^8)^1
    channel: {layout: scattered(side_m=1000), shadowing_db: 4, sites: 16}
    power_dbm: 30
    noise_dbm: {density: -174, bandwidth_hz: 2e7, figure_db: 9}
    trials: 500
    algorithm: wmmse(start=eigen)
    stop: iter=100
  small_cells:
    <<: *cell_free
    algorithm: small_cells.py:strongest_site
  central_array:
    <<: *cell_free
    # The square wraps around, so any place is its centre.
    channel: {layout: scattered(side_m=1000), shadowing_db: 4, sites: 1}

figures:
  rates: {cdf: user_rate, curves: experiment}

tables:
  edge: {value: user_rate, percentile: 5, rows: experiment}
