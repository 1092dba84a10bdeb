# The channels in H.npy are constants, so that the numbers in `folder` can be worked out by hand.
seed: 3
results: folder
experiments:
  known:
    system: (1x1,1)
    channel: {file: H.npy}
    snr_db: 10
    trials: 4
    algorithm: max_sinr
    stop: iter=2
    fairness: [none, target_db=3]
    metrics: tdma
    ber: {detector: hard, symbols: 50}
    trace: 1
    save_designs: true
