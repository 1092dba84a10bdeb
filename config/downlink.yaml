# yaml-language-server: $schema=study.schema.json
# Seven macro cells, each with 8 antennas for three users that have 2 antennas and 2 streams.
# docs/networks.md says what comes out.
title: Precoders in a downlink of seven cells
seed: 1
results: ../results/downlink
experiments:
  cells:
    system: (8x(2,2)^3)^7
    power_dbm: [16, 26, 36, 46]
    noise_dbm: {density: -174, bandwidth_hz: 1e7, figure_db: 9}
    channel:
      layout: cells(spacing_m=500)
      shadowing_db: 8
    trials: 500
    algorithm:
      - {name: zf, label: ZF}
      - {name: rci, label: RZF}
      - {name: slnr, label: SLNR}
      - {name: wmmse, start: slnr, label: WMMSE}
      - {name: proportional, start: slnr, label: Prop. fair}
    stop: iter=100
    fairness: [none, rotate]
    ber: {detector: ml_whitened, symbols: 10}

figures:
  rate: {x: power_dbm, y: sum_rate, where: {fairness: none}}
  user_rates: {cdf: user_rate, where: {power_dbm: 46, fairness: none}}
  errors: {x: power_dbm, y: ber}
tables:
  main:
    value: [sum_rate, min_rate, sinr_spread_db, ber]
    rows: [algorithm, fairness]
    where: {power_dbm: 46}
    width: page
  cell_edge: {value: user_rate, percentile: 5, columns: power_dbm, where: {fairness: none}, width: page}
