"""The kinds of noise and the losses that a study, or a call of `curve_fit`, may name."""

NOISES = ("gaussian", "poisson", "rician")
LOSSES = ("linear", "soft_l1", "huber", "cauchy")
