"""Measure how much less the modelled BER varies than the counted one.

python benchmarks/ber_model.py
"""

import fairstream as fs
from fairstream.methods.detectors.hard import hard
from fairstream.model.design import problem_of
from fairstream.transmission.detection import count_errors

H, U0 = fs.draw("(4x4,2)^3", trials=200_000, seed=1)
print("| SNR | symbols | gain, stream 1 | gain, stream 2 |\n|---|---|---|---|")
for snr_db, symbols in (0, 1), (10, 1), (15, 1), (15, 20):
    design = fs.beamform(H, U0, algorithm="max_sinr", snr_db=snr_db, stop="iter=16")
    counts = count_errors(
        problem_of(H, design), design, modulation="qpsk", detector=hard, symbols=symbols
    )
    assert counts.expected is not None
    weak, strong = counts.errors.sum(1).var(0) / counts.expected.sum(1).var(0)
    print(f"| {snr_db} dB | {symbols} | {weak:.1f} | {strong:.1f} |")
