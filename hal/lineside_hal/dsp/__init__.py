"""The soft modem and the detectors, which turn a stream of samples into ports and back."""
