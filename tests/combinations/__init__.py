"""Every pair of a study's choices, in cases that must obey the same laws.

dimensions    the choices, read from the catalogue and the study's keys
experiment    a case as an experiment of a study
covering      the cases, and the pairs that are refused
inputs        a case's inputs as arrays, and the designs that follow from them
runs          what a law is given: a case, its inputs, and the tables of its study
laws          runs a test on the cases that it applies to
own_methods   channel models, an estimator and algorithms, as a user writes them
test_*        the laws
"""
