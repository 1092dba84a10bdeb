# A design that changes the channel. Run it with: fairstream run study.yaml
title: A reconfigurable surface
experiments:
  main:
    system: (4x(1,1)^3)^1
    channel: {model: {name: surface.py:surface, elements: [8, 16, 32, 64]}}
    snr_db: 5
    trials: 300
    algorithm:
      - {name: surface.py:alternating, label: Optimised phases}
      - {name: wmmse(start=surface.py:random_phases), label: Random phases}
      - {name: wmmse, label: No surface}
    stop: iter=60
    trace: 100

figures:
  rate: {x: model_elements, y: sum_rate}
  convergence:
    x: iteration
    y: objective
    where: {algorithm: Optimised phases}
    curves: model_elements
