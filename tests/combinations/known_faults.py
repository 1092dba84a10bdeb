"""What is wrong with the channel model. Each function gives a case's fault, or None."""


def needs_the_errors(case):
    """Whether any of its methods uses what is known of the estimate's errors."""
    is_robust = ("robust", True) in case["algorithm"].arguments
    is_bound = str(case["metrics"]) == "sum_rate_bound"
    return case.has_estimate and (is_robust or is_bound or bool(case["detector.csi"]))


def of_the_errors(case):
    system = case.system
    if case["estimate"]:
        return "the error of an estimate in a file is taken to be zero"
    if case["csi_error"] and (case["file"] or str(case["model"]) == "keyhole"):
        return "csi_error follows each trial's own fading, so fades are estimated too well"
    if (case["tx_correlation"] and system.M > 1) or (case["rx_correlation"] and system.N > 1):
        return "correlated errors are taken to be white"
    return None


def of_saved_estimates(case):
    if not case["estimate"]:
        return "a file cannot state the variance of its estimate's error"
    return None


def of_scattered_sites(case):
    if case["tx_correlation"] or case["rician_k"]:
        return "sites that stand apart fade as one array"
    return None
