"""Plants in a loop: fits to data taken under feedback, and proofs that a loop is stable."""

from .stability import LoopCertificate, certify_passive_loop, certify_small_gain

__all__ = ["LoopCertificate", "certify_passive_loop", "certify_small_gain"]
