"""Losses, data and loops of the networks. No other room imports PyTorch."""
