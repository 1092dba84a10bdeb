# Which pairs of mean rates can two users reach? Each vector of weights gives one point.
# Run it with: fairstream run study.yaml
title: The rate region of two users
style: ieee
experiments:
  region:
    system: (2x2,2)^2
    snr_db: [5, 15]
    channel: {gain_db: [[0, -5], [-5, -3]]}
    trials: 2000
    weights: [[0, 1], [1, 8], [1, 4], [1, 2], [2, 3], [1, 1], [3, 2], [2, 1], [4, 1], [8, 1], [1, 0]]
    algorithm: {name: wmmse, label: WMMSE}
    stop: iter=100
    starts: 4
    judge_by: weighted_sum_rate

figures:
  region: {x: user_rate_1, y: user_rate_2, along: weights, curves: snr_db}
  users: {kind: box, x: weights, y: user_rate, curves: user, where: {snr_db: 15}, width: page}
