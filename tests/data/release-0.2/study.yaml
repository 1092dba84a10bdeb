seed: 7
results: folder
experiments:
  own:
    system: (4x4,2)^3
    snr_db: [0, 10]
    trials: 6
    algorithm:
      - {name: mine.py:jitter, step: [0.3, 0.6], label: Proposed}
      - wmmse
    stop: iter=3
    fairness: [none, mine.py:back_off]
    metrics: [mine.py:lottery]
    ber: {detector: hard, symbols: 20}
    trace: 2
    save_designs: true
  cells:
    system: (6x(2,2)(2,1))(5x2,1)
    power_dbm: 30
    noise_dbm: -95
    budget_db: [0, -3]
    weights: [1, 2, 0.5]
    channel: {layout: cells(spacing_m=200), shadowing_db: 4}
    trials: 4
    shard_trials: 2
    algorithm: wmmse(start=slnr)
    stop: rate=1e-1
    metrics: tdma
  redrawn:
    system: (4x4,2)^3
    snr_db: 5
    channel: {model: mine.py:keyhole(rank=3)}
    trials: 3
    algorithm: mine.py:matched(power=half)
    save_inputs: false
figures:
  rate: {x: snr_db, y: sum_rate, from: [own, cells, redrawn], where: {fairness: none}}
tables:
  main: {from: own, rows: [algorithm, fairness], columns: snr_db, value: sum_rate}
