"""Numbers that describe a whole run. The participant level needs them, so this imports only numpy."""

import numpy as np


def signal_traits(series: np.ndarray) -> dict[str, float]:
    """Measure marks of acquisition and artefacts, from volumes x regions that are all finite and vary."""
    z = np.ascontiguousarray(((series - series.mean(axis=0)) / series.std(axis=0)).T)
    everywhere = z.mean(axis=0)
    return {
        "autocorrelation": float(np.mean(z[:, 1:] * z[:, :-1])),
        "kurtosis": float(np.mean(np.square(z * z)) - 3),
        # After global signal regression nothing may be left but rounding error.
        "global_skew": float(np.mean(everywhere**3) / everywhere.std() ** 3) if everywhere.std() > 1e-6 else 0.0,
    }
