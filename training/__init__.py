"""How the bundled network is made. This is the only place that imports PyTorch."""
