# A convex program that some channels make infeasible. It needs CVXPY: pip install cvxpy
# Run it with: fairstream run study.yaml
title: The least power for a target SINR
experiments:
  main:
    system: [(3x(1,1)^3)^1, (4x(1,1)^3)^1]
    snr_db: 15
    trials: 200
    algorithm: {name: convex.py:least_power, sinr_db: {from: 0, to: 15, step: 3}, label: Least power}
    judge_by: failed

figures:
  outage:
    x: algorithm_sinr_db
    y: failed
    curves: tx_antennas
    xlabel: Target SINR (dB)
    ylabel: Share of infeasible channels
