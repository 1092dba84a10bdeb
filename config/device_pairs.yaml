# yaml-language-server: $schema=study.schema.json
# Single-antenna links in a square kilometre, where only the powers can be chosen.
# docs/networks.md says what comes out.
title: Power control for device-to-device links
seed: 1
results: ../results/device_pairs
experiments:
  pairs:
    system: [(1x1,1)^10, (1x1,1)^25, (1x1,1)^50, (1x1,1)^100]
    power_dbm: 40
    noise_dbm: {density: -169, bandwidth_hz: 5e6}
    channel:
      layout: pairs(side_m=1000, near_m=2, far_m=65)
      path_loss: itu1411
      shadowing_db: 8
      direct_gain_db: 2.5
    trials: 2000
    algorithm: [{name: random, label: Full power}, random_powers, wmmse, proportional]
    stop: iter=100
    save_inputs: false

figures:
  rate: {x: users, y: sum_rate}
  user_rates: {cdf: user_rate, where: {users: 50}}
tables:
  main: {value: [sum_rate, min_rate, jain_rates], rows: algorithm, where: {users: 50}}
