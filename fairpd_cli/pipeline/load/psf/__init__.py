"""The PSF that a config names: a formula, a microscope or a file."""
