"""The optional rivals: each one's R package, and options under which it is quick."""

SHORT = {"n_warmup": 10, "n_draws": 20}
RIVALS = {
    "vcbart": ("VCBART", SHORT),
    "fosr": ("fosr", SHORT),
    "spikeslabgam": ("spikeSlabGAM", SHORT),
    "fosr-vs": ("refund", {"n_basis": 4, "max_rounds": 1}),
    "mboost": ("mboost", {"max_steps": 40}),
}
