"""One answer of a solver, beside the truth."""

from dataclasses import dataclass

# The references themselves are not better than this.
REFERENCE_ROUNDING = 1e-11


@dataclass
class Trial:
    name: str
    error: float
    estimate: float
    converged: bool
    density_error: float = 0.0

    @property
    def underestimate(self):
        return self.error / max(self.estimate, REFERENCE_ROUNDING)

    @property
    def is_wrong(self):
        """Without saying so. A NaN counts as wrong."""
        return not (self.underestimate <= 10 and (self.density_error <= 1e-3 or not self.converged))
