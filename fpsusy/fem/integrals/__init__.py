"""Adaptive quadrature over volumes, surfaces and curves, for fields that are already solved."""
