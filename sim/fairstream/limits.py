"""The largest inputs that the numerical code accepts. docs/limits.md lists them."""

USERS = 512
ANTENNAS = 1024
CHANNEL_ENTRIES = 32 * 32 * 64 * 64  # of one channel: 67 MB
SAMPLED_ENTRIES = 2**25  # of the channels of one trial with all its samples: 537 MB
COVARIANCE_ENTRIES = 2**26  # of the errors of one trial
TRIALS = 10**12
SEED = 2**64 - 1
LOWEST_SNR_DB, HIGHEST_SNR_DB = -100, 200
ITERATIONS = 10**9
STARTS = 1000
SYMBOLS = 10**7
ML_CANDIDATES = 2**20
BUDGET_DB = -100, 100
WEIGHT = 10**12
