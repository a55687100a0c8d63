"""Tomographic scans: projections with their flat fields, dark fields and angles."""
