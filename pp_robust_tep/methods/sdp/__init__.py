"""Both bounds on the robust plan from the moment hierarchy."""

from pp_robust_tep.methods.sdp.search import SdpOutcome, solve_sdp

__all__ = ["SdpOutcome", "solve_sdp"]
