"""Competing risks: cumulative incidence, its tests, and regression models."""
