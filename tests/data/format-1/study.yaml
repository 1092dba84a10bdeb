seed: 3
results: folder
experiments:
  known:
    system: (1x1,1)
    snr_db: 10
    trials: 4
    algorithm: max_sinr
    stop: iter=1
    channel: {file: channels.npy}
    ber: {detector: hard, symbols: 50}
    trace: 1
