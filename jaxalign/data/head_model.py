"""A simulated person's head and cap, and the potentials that sources in it give. Axes: x right, y front, z up."""

import functools

import numpy as np

CHANNELS = (
    *("Fz", "FC3", "FC1", "FCz", "FC2", "FC4", "C5", "C3", "C1", "Cz", "C2"),
    *("C4", "C6", "CP3", "CP1", "CPz", "CP2", "CP4", "P1", "Pz", "P2", "POz"),
)
_LEFT_MASTOID = (-0.87, -0.28, -0.4)
_SKULL_CONDUCTIVITIES = (0.006, 0.012)  # S/m. MNE fits a series for each value, which takes a while.


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


class Head:
    """Four concentric shells (brain, fluid, skull, scalp) of a random size, under a cap that sits a little askew."""

    def __init__(self, rng: np.random.Generator) -> None:
        import mne

        self.radius = rng.uniform(0.084, 0.098)
        sigmas = (0.33, 1.0, float(rng.choice(_SKULL_CONDUCTIVITIES)), 0.33)
        self._sphere = mne.make_sphere_model((0.0, 0.0, 0.0), self.radius, sigmas=sigmas, verbose="error")
        self._electrodes = _shifted(_cap(), rng, tilt=0.05, scatter=0.02)

    def lead_field(self, places: np.ndarray, directions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Microvolts against the left mastoid per nAm, (channels, dipoles), with the cap put on anew.

        `places` are in head radii, and `directions` are unit vectors.
        """
        import mne

        names = [*CHANNELS, "reference"]
        electrodes = _shifted(self._electrodes, rng, tilt=0.025, scatter=0.01) * self.radius
        montage = mne.channels.make_dig_montage(dict(zip(names, electrodes, strict=True)), coord_frame="head")
        info = mne.create_info(names, 1.0, "eeg").set_montage(montage, verbose="error")
        sources = mne.setup_volume_source_space(pos={"rr": places * self.radius, "nn": directions}, verbose="error")
        forward = mne.make_forward_solution(info, None, sources, self._sphere, meg=False, verbose="error")
        gain = (forward["sol"]["data"].reshape(len(names), len(places), 3) * directions).sum(axis=-1) * 1e-3
        return gain[:-1] - gain[-1]


@functools.cache
def _cap() -> np.ndarray:
    import mne

    places = mne.channels.make_standard_montage("easycap-M1").get_positions()["ch_pos"]
    return unit(np.array([*(places[name] for name in CHANNELS), _LEFT_MASTOID]))


def _shifted(electrodes: np.ndarray, rng: np.random.Generator, tilt: float, scatter: float) -> np.ndarray:
    """The whole cap turned by a small angle, and each electrode moved; both are standard deviations in radians."""
    return unit(electrodes + np.cross(rng.normal(0, tilt, 3), electrodes) + rng.normal(0, scatter, electrodes.shape))
