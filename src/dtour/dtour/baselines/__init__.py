"""The paper's ablations and baseline, and simpler detectors. The product imports none of this."""
