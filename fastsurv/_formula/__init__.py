"""The formula reader."""
