"""Arithmetic typed by a user. It needs no mesh, so meshes and chains can both use it."""
