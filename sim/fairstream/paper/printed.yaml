# The numbers in the four tables of Yetis, Zeng, Anand, Guan and Gunawan, "Sub-Stream Fairness and
# Numerical Correctness in MIMO Interference Channels". The last digit gives the rounding, so
# trailing zeros that the paper drops are written out.
I:
  channels: 40
  columns: [0 dB, 10 dB, 20 dB, 30 dB, 40 dB, 50 dB, 60 dB]
  rows:
    DIA: 1.18 1.23 2.07 3.19 7.45 21.88 70.94
    Max-SINR: 1.74 2.92 4.12 5.87 6.17 7.21 7.35
    Min-sum-MSE: 1.03 1.04 0.94 1.02 0.79 0.76 1.40
II:
  channels: 20
  columns: [0 dB, 10 dB, 20 dB, 30 dB, 40 dB, Iter., Conv.]
  rows:
    DIA, 1e-6: 4.3 15.4 32.2 52.1 72.2 358 0.0602
    DIA, 1e-2: 3.7 13.6 27.1 38.2 59.6 147
    Max-SINR w/, 1e-6: 9.3 21.8 37.0 53.3 75.4 340 0.0624
    Max-SINR w/, 1e-2: 9.3 21.2 34.6 45.9 63.3 146
    Max-SINR w/o, 1e-6: 9.4 22.0 37.2 51.5 71.6 12880 0.0015
    Max-SINR w/o, 1e-2: 9.3 21.5 34.7 44.6 52.4 50
    Min-sum-MSE, 1e-6: 9.3 21.4 36.2 51.2 64.2 21153 0.0006
    Min-sum-MSE, 1e-2: 9.2 20.9 32.8 43.5 50.7 82
III:
  channels: 40 # not stated; as in Table I
  columns: [0 dB, 10 dB, 20 dB, 30 dB, 40 dB, 50 dB, 60 dB]
  rows:
    DIA*: 0.74 1.43 1.68 1.84 1.82 1.88 1.91
    DIA: 0.65 0.87 0.97 1.00 0.99 0.97 0.99
    Max-SINR*: 1.01 1.05 1.07 1.05 1.05 1.10 1.08
    Max-SINR: 0.99 1.00 1.01 1.00 1.00 0.98 1.01
    GEVD*: 1.01 1.04 1.04 1.05 1.05 1.10 1.06
IV:
  channels: {10 dB: 100000, 15 dB: 1000000}
  columns: ["1,1", "1,2", "2,1", "2,2", "3,1", "3,2", System] # user, stream
  rows:
    10 dB, w/, total: 472 525 472 522 434 504 2929
    10 dB, w/, average: 2.36e-3 2.63e-3 2.36e-3 2.61e-3 2.17e-3 2.52e-3 2.44e-3
    10 dB, w/o, total: 1607 15 1544 12 1612 6 4796
    10 dB, w/o, average: 8.04e-3 7.50e-5 7.72e-3 6.00e-5 8.06e-3 3.00e-5 4.00e-3
    15 dB, w/, total: 440 894 447 911 440 894 4026
    15 dB, w/, average: 2.20e-4 4.47e-4 2.24e-4 4.56e-4 2.20e-4 4.47e-4 3.36e-4
    15 dB, w/o, total: 2593 0 2585 0 2629 1 7808
    15 dB, w/o, average: 1.30e-3 0.00e-7 1.29e-3 0.00e-7 1.31e-3 5.00e-7 6.51e-4
