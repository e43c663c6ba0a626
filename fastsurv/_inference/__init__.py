"""Tests, tables and reports that every regression model shares."""
