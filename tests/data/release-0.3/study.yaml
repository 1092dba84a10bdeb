seed: 7
results: folder
experiments:
  formulas:
    system: (4x4,2)^3
    snr_db: [0, 10]
    trials: 6
    algorithm: [mine.py:damped(step=0.7), mine.py:from_blocks, wmmse]
    stop: iter=3
    fairness: [none, rotate]
    trace: 2
    save_designs: true
  sites:
    system: (4x(1,1)^3)^1
    power_dbm: 30
    noise_dbm: -95
    channel: {layout: scattered(side_m=300), shadowing_db: 4, sites: 2}
    trials: 4
    algorithm: [rzf, mine.py:damped]
    stop: iter=3
  surface:
    system: (4x(1,1)^3)^1
    snr_db: 5
    channel: {model: mine.py:surface}
    trials: 4
    algorithm: wmmse(start=mine.py:phases)
    stop: iter=3
    save_designs: true
  estimated:
    system: (4x4,2)^3
    snr_db: 10
    channel: [{csi_error: 0.1}, {model: mine.py:estimated}]
    trials: 4
    algorithm: wmmse(robust=true)
    stop: iter=3
    metrics: sum_rate_bound
    ber: {detector: lmmse(csi=estimate), symbols: 20}
  measured:
    system: (4x4,2)^3
    snr_db: 10
    channel: {file: measured.npy, estimate: estimate.npy, side: {price: price.npy}, axes: trial rx tx N M}
    trials: 4
    algorithm: max_sinr
    stop: iter=3
    metrics: mine.py:priced
figures:
  rate: {x: snr_db, y: sum_rate, from: formulas, where: {fairness: none}}
tables:
  main: {from: formulas, rows: [algorithm, fairness], columns: snr_db, value: sum_rate}
