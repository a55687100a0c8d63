"""The learned prior on bare arrays: the network, and denoising, de-blocking and plug-and-play with it."""
