"""This package reads and writes users' files: observations, channel sets, estimates and saved links."""
