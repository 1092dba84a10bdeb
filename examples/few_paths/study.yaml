# Which precoder suits a channel with few paths? Run it with: fairstream run study.yaml
title: Precoders on a channel with few paths
experiments:
  paths:
    system: (16x(4,2)^4)^1
    snr_db: 10
    channel:
      model: {name: multipath, paths: [1, 2, 3, 4, 6, 8]}
    trials: 200
    samples: 10  # fading within each drop of the paths' angles
    algorithm:
      - {name: wmmse(start=slnr), label: WMMSE}
      - {name: slnr, label: SLNR}
      - {name: zf, label: Block diagonalisation}
      - {name: eigen, label: Matched filter}
    stop: iter=50

figures:
  rate: {x: model_paths, y: sum_rate}
