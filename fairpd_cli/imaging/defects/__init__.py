"""Damage with a shape: stripes, spikes, dust and scratches. Each is found on bare arrays, before the restoration."""
