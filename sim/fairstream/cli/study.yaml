# yaml-language-server: $schema=study.schema.json
# Run this with `fairstream run`. After an edit, run it again: only what changed is redone.
# Paths are relative to this file. The results go to results/ and this file's name.

title: My first study  # the heading of the report
seed: 1  # determines every channel, start, bit and noise sample

experiments:
  first:  # any name. An experiment is the product of its lists
    system: (4x4,2)^3  # 3 users, each with 4 antennas at both ends and 2 streams
    snr_db: {from: 0, to: 20, step: 10}
    trials: 2000  # or by SNR: {0: 1e3, 10: 1e4, 20: 1e5}

    algorithm:  # `fairstream methods` lists them all, with their parameters
      - dia
      - max_sinr
      # - wmmse(start=eigen)
      # Your own: a function with @fs.algorithm in mine.py. A list sweeps its parameter.
      # - {name: mine.py:damped, step: [0.3, 0.6], label: Proposed}
    stop: iter=50  # or rate=1e-6, sinr=1e-6, leakage=1e-10

    fairness: [none, dpca, rotate]  # rules that follow the algorithm

    ber:  # leave this out to count no bit errors
      modulation: qpsk  # bpsk, qpsk, 16qam, 64qam
      detector: ml  # hard, ml, ml_whitened
      symbols: 10  # on each stream in each trial
      # min_errors: 200  # stop early at this many errors

    # Channels are i.i.d. Rayleigh unless you choose others:
    # channel: {file: measured.mat}
    # channel: {rician_k: [0, 5], csi_error: 0.01}

# Without these, the report draws what each experiment varies.
# figures:
#   rate: {x: snr_db, y: sum_rate, panels: fairness}
#   gain: {x: snr_db, y: sum_rate, relative_to: {algorithm: dia}}
# tables:
#   rates: {columns: snr_db, value: sum_rate}
