"""This package proposes new paths and new starts for the search."""
