"""Find the bad samples of time records, keep them out of a fit, and name them.

`signs` reads suspects from the signals alone. Since a clean plant can show any of those signs,
`judging` and `inputs` let a model decide, and `mending` estimates what the bad samples hid.
`cleaning` joins them around a fit, and `evident` does without one.
"""

from .cleaning import Attempt, cleaned
from .evident import faults_of, screened

__all__ = ["Attempt", "cleaned", "faults_of", "screened"]
