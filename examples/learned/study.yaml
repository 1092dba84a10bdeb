# A neural network against WMMSE. It needs PyTorch: pip install torch
# Run it with: python train.py && fairstream run study.yaml
title: A neural network against WMMSE
experiments:
  main:
    system: (1x1,1)^4
    snr_db: 10
    trials: 5000
    algorithm:
      - {name: learned.py:network(weights=weights.pt), label: Network}
      - {name: wmmse, label: WMMSE}
      - {name: random, label: Full power}
    stop: rate=1e-6

figures:
  rate: {cdf: sum_rate}

tables:
  gain: {value: sum_rate, relative_to: {algorithm: WMMSE}}
